const REQUEST_LINE = /^[^ \r\n]+ \/[^ \r\n]* HTTP\/1\.1\r\n/;
const LENGTH = /\r\ncontent-length:[ \t]*(\d+)/i;
const CHUNKED = /\r\ntransfer-encoding:/i;
const LAST_CHUNK = /\r\n0+(?:;[^\r\n]*)?\r\n/;

/**
 * Whether a connection's first bytes, as Latin-1, are the whole head of an HTTP/1.1 request for a path, and nothing
 * past that request's body. It only chooses a listener. That listener then parses every byte itself.
 */
export function isOrdinaryRequest(text: string): boolean {
  const headEnd = text.indexOf('\r\n\r\n');
  if (headEnd < 0 || !REQUEST_LINE.test(text)) return false;
  const head = text.slice(0, headEnd);
  if (!CHUNKED.test(head)) return text.length - headEnd - 4 <= Number(LENGTH.exec(head)?.[1] ?? 0);
  const body = text.slice(headEnd + 2);
  const last = LAST_CHUNK.exec(body);
  return !last || '\r\n'.startsWith(body.slice(last.index + last[0].length));
}
