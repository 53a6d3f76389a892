// The border to the engine's own fetch API, which moves the bytes to and from the host.
import { utf8 } from '../bytes.ts';
import { checkChunk, streamOf } from '../streams.ts';
import { WebHeaders } from './headers.ts';
import { WebMessage } from './message.ts';
import { piecesOf } from './payload.ts';

export const engine = {
  fetch: globalThis.fetch.bind(globalThis),
  Response: globalThis.Response,
  addEventListener: globalThis.addEventListener.bind(globalThis),
};

/** `wasi:http` leaves these to the host. */
const FRAMING = new Set(
  'connection keep-alive proxy-authenticate proxy-authorization proxy-connection te transfer-encoding upgrade host http2-settings content-length'.split(
    ' ',
  ),
);
/** The engine writes a whole body before it sends the head, and the host holds only so much until then. */
const MAX_UNSTREAMED_BYTES = 1024 * 1024;
const BEYOND_LATIN1 = /[^\0-\xff]/;

/** The engine would end a body as if it were whole at an error, or at a chunk that is not bytes. */
function checked(stream: ReadableStream, breakOff: (error: unknown) => void): ReadableStream {
  const reader = stream.getReader();
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    try {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(checkChunk(value));
    } catch (error) {
      breakOff(error);
      // The engine must hear of neither an end nor an error.
      await new Promise(() => {});
    }
  };
  return new ReadableStream({ pull, cancel: (reason) => reader.cancel(reason) }, { highWaterMark: 0 });
}

/** For each unread stream of ours that only wraps one of the engine's, that one. The engine pipes its own faster. */
export const engineStreams = new WeakMap<ReadableStream, ReadableStream>();

/** Uses up the message's body. With `describesBody`, a length is kept though there is no body. */
export function forEngine(
  message: WebMessage,
  describesBody: boolean,
  breakOff: (error: unknown) => void,
): { headers: [string, string][]; body?: BodyInit } {
  const headers: [string, string][] = [];
  let length: string | undefined;
  for (const pair of WebHeaders.pairsOf(message.headers)) {
    if (pair[0] === 'content-length') length = pair[1];
    if (FRAMING.has(pair[0])) continue;
    if (BEYOND_LATIN1.test(pair[1])) pair[1] = Array.from(utf8(pair[1]), (byte) => String.fromCharCode(byte)).join('');
    headers.push(pair);
  }
  const payload = WebMessage.payloadOf(message)?.move();
  const whole = payload?.whole;
  let body: BodyInit | undefined;
  if (whole !== undefined) {
    const bytes = typeof whole === 'string' ? utf8(whole) : whole;
    if (bytes.length > 0 || !describesBody) length = `${bytes.length}`;
    if (bytes.length > 0) body = bytes.length > MAX_UNSTREAMED_BYTES ? streamOf(piecesOf(bytes)) : bytes;
  } else if (payload) {
    // With a length, the host notices a body that ends early.
    const own = length === undefined ? undefined : engineStreams.get(payload.stream);
    body = own ?? checked(payload.stream, breakOff);
  } else if (!describesBody) length = undefined;
  if (length !== undefined) headers.push(['content-length', length]);
  return { headers, body };
}
