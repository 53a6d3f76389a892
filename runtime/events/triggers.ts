// The `scheduled` and `queue` handlers, as on Cloudflare Workers.
import { fromUtf8, type OwnBytes } from '../bytes.ts';
import { hooks } from '../guest.ts';
import type { WebRequest } from '../http/request.ts';
import { WebResponse } from '../http/response.ts';
import { CallContext, callHandler, dispatchers } from '../http/serve.ts';
import { attribute, trusted } from './headers.ts';

/** An event is done only when all that it waits for is, and fails if any of that does. */
async function run(name: string, value: unknown): Promise<void> {
  const pending: Promise<unknown>[] = [];
  const waitUntil = (work: unknown): void => {
    pending.push(Promise.resolve(work));
    pending.at(-1)?.catch(() => {});
  };
  await callHandler(name, Object.assign(new CallContext(), { waitUntil }), value);
  while (pending.length > 0) await pending.shift();
}

async function tick(request: WebRequest): Promise<WebResponse> {
  const [cron, scheduledTime] = [attribute(request, 'subject'), Date.parse(attribute(request, 'time'))];
  await run('scheduled', { type: 'scheduled', cron, scheduledTime, noRetry(): void {} });
  return new WebResponse(null, { status: 204 });
}

/** A message with no type, as MQTT's are, is JSON if it can be, or else text if it can be. */
function bodyOf(bytes: OwnBytes, type: string | null): unknown {
  if (/^text\//i.test(type ?? '')) return fromUtf8(bytes);
  if (/[/+]json\s*(;|$)/i.test(type ?? '')) return JSON.parse(fromUtf8(bytes).replace(/^\ufeff/, ''));
  let body: unknown = bytes.buffer;
  try {
    if (type === null) {
      body = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
      body = JSON.parse(body as string);
    }
  } catch {}
  return body;
}

async function take(request: WebRequest): Promise<WebResponse> {
  // The first word on the message stands, and one on the message itself goes before one on its batch.
  const said: { message?: WebResponse; batch?: WebResponse } = {};
  const ack = (on: keyof typeof said) => (): void => {
    said[on] ??= new WebResponse(null, { status: 204 });
  };
  const retry =
    (on: keyof typeof said) =>
    ({ delaySeconds }: { delaySeconds?: number } = {}): void => {
      const headers: [string, string][] =
        delaySeconds === undefined ? [] : [['retry-after', `${Math.ceil(delaySeconds)}`]];
      said[on] ??= new WebResponse(null, { status: 503, headers });
    };
  const message = {
    id: attribute(request, 'id'),
    timestamp: new Date(attribute(request, 'time')),
    body: bodyOf(new Uint8Array(await request.arrayBuffer()), request.headers.get('content-type')),
    subject: attribute(request, 'subject') || undefined,
    attempts: Number(request.headers.get('maki-attempt')),
    ack: ack('message'),
    retry: retry('message'),
  };
  const queue = attribute(request, 'source').slice('/queue/'.length);
  try {
    await run('queue', { queue, messages: [message], ackAll: ack('batch'), retryAll: retry('batch') });
  } catch (error) {
    if (!said.message && !said.batch) throw error;
    hooks.report(error);
  }
  return said.message ?? said.batch ?? new WebResponse(null, { status: 204 });
}

dispatchers.scheduled = (request) => trusted(request, 'maki-trigger') === 'cron' && tick(request);
dispatchers.queue = (request) => trusted(request, 'maki-trigger') === 'queue' && take(request);
