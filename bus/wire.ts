// On the wire a frame is a flat msgpack array that begins with its type's number. Only this file knows the positions.
import { Packr } from 'msgpackr';
import { copyToPassOn, noteGarbage } from '../system/recycling.ts';
import type { BodyOrLength, CallFrame, Frame } from './frames.ts';
import { asBytes, asText, type HeaderList } from './headers.ts';
import { isProcessId } from './subjects.ts';

/** Raised only for a change that older processes cannot ignore. New frame types and trailing fields are not one. */
const PROTOCOL = 1;

const CODE = {
  call: 0,
  response: 1,
  failure: 2,
  accepted: 3,
  data: 4,
  end: 5,
  credit: 6,
  abort: 7,
  ping: 8,
  pong: 9,
  lane: 10,
};

export interface Batch<Kind extends Frame> {
  sender: string;
  /** By the sender's monotonic clock, in milliseconds. */
  sentAt: number;
  frames: Kind[];
}

const packr = new Packr({ useRecords: false });

/** What few heads need, in a last field that older processes pass over. */
interface Extras {
  domain?: string;
  vouched?: boolean;
  /** The positions of header values that are not UTF-8. They travel as Latin-1, which is how older processes take them. */
  raw?: number[];
}

function withExtras(flat: unknown[], headers: HeaderList, domain?: string, vouched?: boolean): unknown[] {
  let raw: number[] | undefined;
  for (let at = 1; at < headers.length; at += 2) if (!headers[at].isWellFormed()) raw = [...(raw ?? []), at];
  if (raw) flat[flat.indexOf(headers)] = headers.map(asText);
  if (raw || domain || vouched)
    flat.push({ domain, ...(raw && { raw }), ...(vouched && { vouched }) } satisfies Extras);
  return flat;
}

function restoreRaw(headers: HeaderList, extras: Extras | undefined): HeaderList {
  if (extras?.raw) for (const at of extras.raw) headers[at] = asBytes(headers[at]);
  return headers;
}

function flatten(it: Frame): unknown[] {
  switch (it.type) {
    case 'call':
      return withExtras(
        [CODE.call, it.id, it.release, it.component, it.method, it.target, it.headers, it.body, it.traceparent],
        it.headers,
        it.domain,
        it.vouched,
      );
    case 'response':
      return withExtras([CODE.response, it.id, it.status, it.headers, it.body, it.traits], it.headers);
    case 'failure':
      return [CODE.failure, it.id, it.code];
    case 'data':
      return [CODE.data, it.id, it.offset, it.bytes];
    case 'end':
      return [CODE.end, it.id, it.offset];
    case 'credit':
      return [CODE.credit, it.id, it.limit];
    case 'accepted':
    case 'abort':
      return [CODE[it.type], it.id];
    case 'ping':
    case 'pong':
      return [CODE[it.type], it.round];
    case 'lane':
      return [CODE.lane, it.version, it.name, it.gatewaySecret, it.executorSecret];
  }
}

/** Undefined for a type that only a later release knows. */
function withNames(flat: never[]): Frame | undefined {
  const id = flat[1];
  switch (flat[0] as number) {
    case CODE.call: {
      const call: CallFrame = {
        type: 'call',
        id,
        release: flat[2],
        component: flat[3],
        method: flat[4],
        target: flat[5],
        headers: restoreRaw(flat[6], flat[9]),
        body: flat[7],
        traceparent: flat[8],
      };
      const extras = flat[9] as Extras | undefined;
      if (extras?.domain) call.domain = extras.domain;
      if (extras?.vouched) call.vouched = true;
      return call;
    }
    case CODE.response:
      return {
        type: 'response',
        id,
        status: flat[2],
        headers: restoreRaw(flat[3], flat[6]),
        body: flat[4],
        traits: flat[5],
      };
    case CODE.failure:
      return { type: 'failure', id, code: flat[2] };
    case CODE.accepted:
      return { type: 'accepted', id };
    case CODE.data:
      return { type: 'data', id, offset: flat[2], bytes: copyToPassOn(flat[3]) };
    case CODE.end:
      return { type: 'end', id, offset: flat[2] };
    case CODE.credit:
      return { type: 'credit', id, limit: flat[2] };
    case CODE.abort:
      return { type: 'abort', id };
    case CODE.ping:
      return { type: 'ping', round: id };
    case CODE.pong:
      return { type: 'pong', round: id };
    case CODE.lane:
      return { type: 'lane', version: id, name: flat[2], gatewaySecret: flat[3], executorSecret: flat[4] };
    default:
      return undefined;
  }
}

export function encodeBatch(sender: string, frames: Frame[]): Uint8Array {
  const bytes = packr.pack([PROTOCOL, sender, Math.round(performance.now()), frames.map(flatten)]);
  noteGarbage(bytes.length);
  return bytes;
}

/** Undefined if the message is not a batch of this protocol. A body within a head's frame is a view of `bytes`. */
export function decodeBatch<Kind extends Frame>(bytes: Uint8Array): Batch<Kind> | undefined {
  noteGarbage(bytes.length);
  try {
    const [protocol, sender, sentAt, flatFrames] = packr.unpack(bytes);
    if (protocol !== PROTOCOL || !isProcessId(sender) || typeof sentAt !== 'number') return undefined;
    if (!flatFrames.every(Array.isArray)) return undefined;
    const frames: Kind[] = [];
    for (const flat of flatFrames) {
      const frame = withNames(flat);
      if (frame) frames.push(frame as Kind);
    }
    return { sender, sentAt, frames };
  } catch {
    return undefined;
  }
}

/** An upper bound on the encoded size of a frame with these parts. */
export function frameBytes(headers: HeaderList, body: BodyOrLength, text = ''): number {
  let characters = text.length;
  for (const part of headers) characters += part.length + 2;
  return 256 + 3 * characters + (typeof body === 'object' ? (body?.length ?? 0) : 0);
}
