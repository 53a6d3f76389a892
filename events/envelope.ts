// An event is a call: a POST to its function's path, in the binary HTTP mode of CloudEvents 1.0.
import { type HeaderList, withoutHeaders } from '../bus/headers.ts';

export type EventType = 'cron' | 'queue' | 'socket.message' | 'socket.close';

/** A function can trust these, as no client's request keeps them. */
export const EVENT_HEADER = {
  trigger: 'maki-trigger',
  attempt: 'maki-attempt',
  socket: 'maki-socket',
  socketData: 'maki-socket-data',
  closeCode: 'maki-close-code',
} as const;

const TRUSTED: ReadonlySet<string> = new Set(Object.values(EVENT_HEADER));

/** WSGI gives a name with underscores the same key as one with hyphens. */
export const isEventHeader = (name: string): boolean =>
  name.startsWith('maki') && TRUSTED.has(name.replaceAll('_', '-'));

export function withoutEventHeaders(headers: HeaderList): HeaderList {
  for (let at = 0; at < headers.length; at += 2)
    if (isEventHeader(headers[at])) return withoutHeaders(headers, isEventHeader);
  return headers;
}

export const SOCKET_CONTENT_TYPE = { text: 'text/plain; charset=utf-8', binary: 'application/octet-stream' } as const;

export interface Envelope {
  type: EventType;
  host: string;
  /** The queue's name, or the socket's id. */
  source?: string;
  id: string;
  /** When it was due or sent, in milliseconds since 1970. */
  time: number;
  attempt: number;
  /** The cron expression, the rest of a sender's subject, or the path and query with which a socket was opened. */
  subject?: string;
  contentType?: string;
  bodyBytes: number;
}

/** As CloudEvents asks: all but printable ASCII is percent-encoded, and so are `"` and `%`. */
const attribute = (text: string): string =>
  text.replace(/[^!#$&-~]+/g, (run) => encodeURIComponent(run.toWellFormed()));

export function eventTarget(functionPath: string): string {
  if (/^[\w/.-]+\.wasm$/.test(functionPath)) return functionPath.slice(0, -'.wasm'.length);
  return functionPath
    .replace(/\.wasm$/, '')
    .split('/')
    .map(encodeURIComponent)
    .join('/');
}

/** Formatting a date is slow, and events come in runs of the same second. */
let lastSecond = { time: 0, text: '1970-01-01T00:00:00.' };

function isoTime(time: number): string {
  const ms = time % 1_000;
  if (time - ms !== lastSecond.time)
    lastSecond = { time: time - ms, text: new Date(time).toISOString().slice(0, -'000Z'.length) };
  return `${lastSecond.text}${String(ms).padStart(3, '0')}Z`;
}

export function eventHeaders(envelope: Envelope): HeaderList {
  const { type, host, source, id, time, attempt, subject, contentType, bodyBytes } = envelope;
  const trigger = type === 'cron' || type === 'queue' ? type : 'socket';
  // biome-ignore format: a name and its value on each line
  const headers = [
    'host', host,
    'ce-specversion', '1.0',
    'ce-id', attribute(id),
    'ce-time', isoTime(time),
    'ce-type', `maki.${type}`,
    'ce-source', source === undefined ? `/${trigger}` : `/${trigger}/${source}`,
    EVENT_HEADER.trigger, trigger,
    EVENT_HEADER.attempt, String(attempt),
    'content-length', String(bodyBytes),
  ];
  if (subject !== undefined) headers.push('ce-subject', attribute(subject));
  if (contentType !== undefined) headers.push('content-type', contentType);
  if (trigger === 'socket') headers.push(EVENT_HEADER.socket, source as string);
  return headers;
}

export const acknowledges = (status: number | undefined): boolean =>
  status !== undefined && status >= 200 && status < 300;
