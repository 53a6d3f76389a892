// One outbound request and its response, with no redirect followed.
import type { OwnBytes } from '../bytes.ts';
import { hostVariables } from '../environment.ts';
import { link } from '../link.ts';
import { engine, engineStreams, forEngine } from './engine.ts';
import { WebHeaders } from './headers.ts';
import { Payload } from './payload.ts';
import type { WebRequest } from './request.ts';
import { allowsBody, WebResponse } from './response.ts';

// executor/capabilities/http/cancelling.ts has the other side of these two.
const NAMING_HEADER = 'maki-fetch';
const CANCELLING_URL = 'http://cancel.maki.invalid/';
let lastName = 0;

const inflate = (format: CompressionFormat) => (stream: ReadableStream) =>
  stream.pipeThrough(new DecompressionStream(format));

/** By content coding. */
export const decoders = new Map<string, (stream: ReadableStream) => ReadableStream>([
  ['gzip', inflate('gzip')],
  ['x-gzip', inflate('gzip')],
  ['deflate', inflate('deflate')],
]);

const codingsOf = (value: string | null): string[] => value?.toLowerCase().match(/[^\s,][^,]*/g) ?? [];

/** Asks only for what the engine decodes, and not for more, as a proxy would if it passed on a browser's header. */
function narrowCodings(headers: WebHeaders): void {
  const asked = codingsOf(headers.get('accept-encoding'));
  if (asked.length === 0) return;
  const known = asked.filter((coding) => /^(gzip|deflate)\b/.test(coding));
  headers.set('accept-encoding', known.join(', ') || 'identity');
}

function bodyOf(source: ReadableStream, signal: AbortSignal, free: () => void): ReadableStream {
  let reader: ReadableStreamDefaultReader<OwnBytes> | undefined;
  const stream: ReadableStream = new ReadableStream(
    {
      start: (controller) => signal.addEventListener('abort', () => controller.error(signal.reason)),
      async pull(controller): Promise<void> {
        engineStreams.delete(stream);
        reader ??= source.getReader();
        const { done, value } = await reader.read();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: free,
    },
    { highWaterMark: 0 },
  );
  engineStreams.set(stream, source);
  return stream;
}

/** A decoded body loses the headers that describe its coding, so that the response can be passed on as it is. */
function decoded(body: ReadableStream, headers: WebHeaders): Payload {
  const codings = codingsOf(headers.get('content-encoding')).map((coding) => coding.trim());
  if (codings.length === 0 || headers.get('content-length') === '0' || !codings.every((it) => decoders.has(it)))
    return new Payload(undefined, undefined, body);
  headers.delete('content-encoding');
  headers.delete('content-length');
  const plain = codings.reduceRight((stream, coding) => decoders.get(coding)?.(stream) as ReadableStream, body);
  return new Payload(undefined, undefined, plain);
}

export async function exchange(request: WebRequest): Promise<{ response: WebResponse; free(): void }> {
  const { url, method, signal } = request;
  signal.throwIfAborted();
  narrowCodings(request.headers);
  const isOnMaki = !link.facts.answersFetch || 'MAKI_NODE_NAME' in hostVariables();
  request.headers.delete(NAMING_HEADER);
  const { headers, body } = forEngine(request, false, (error) => fail(error));
  const name: [string, string] = [NAMING_HEADER, `${++lastName}`];
  if (isOnMaki) headers.push(name);
  const free = (): void => {
    if (isOnMaki) engine.fetch(CANCELLING_URL, { headers: [name] }).catch(() => {});
  };
  const { promise, resolve, reject } = Promise.withResolvers<Response>();
  const fail = (reason: unknown): void => {
    reject(reason);
    free();
  };
  signal.addEventListener('abort', () => fail(signal.reason));
  engine
    .fetch(url, { method, headers, body })
    .then(resolve, (cause) => reject(new TypeError(`fetch failed: ${method} ${new URL(url).origin}`, { cause })));
  const answer = await promise;
  const { status, statusText } = answer;
  const received = WebHeaders.trusting(answer.headers);
  const source = method !== 'HEAD' && allowsBody(status) ? answer.body : null;
  const payload = source && decoded(bodyOf(source, signal, free), received);
  return { response: new WebResponse(payload, { status, statusText, headers: received }), free };
}
