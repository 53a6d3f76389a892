// multipart/form-data, by RFC 7578 and the HTML standard.
import { fromUtf8, joinBytes, type OwnBytes, utf8 } from '../bytes.ts';

export interface FormPart {
  name: string;
  /** Only a file has these two. */
  filename?: string;
  type?: string;
  content: OwnBytes;
}

const [CR, LF, DASH, SPACE, TAB] = [13, 10, 45, 32, 9];
const END_OF_HEAD = [CR, LF, CR, LF];
const MAX_HEAD_BYTES = 16_384;
const PARAMETER = /;\s*([^\s=;]+)\s*=\s*(?:"((?:\\"(?!\s*(?:;|$))|[^"])*)"|([^\s;]*))/g;
const ESCAPES: Record<string, string> = { '%22': '"', '%0D': '\r', '%0A': '\n', '\\"': '"' };

const malformed = (why: string): TypeError => new TypeError(`the body is not multipart/form-data: ${why}`);

function parametersOf(header: string): Map<string, string> {
  return new Map(
    Array.from(header.matchAll(PARAMETER), ([, name, quoted, bare]) => [name.toLowerCase(), quoted ?? bare]),
  );
}

function standsAt(bytes: OwnBytes, at: number, wanted: ArrayLike<number>): boolean {
  for (let index = wanted.length - 1; index >= 0; index--) if (bytes[at + index] !== wanted[index]) return false;
  return true;
}

/**
 * The engine interprets, so a loop over each byte of a large file would take seconds. This one skips by the engine's
 * own search for the first byte, and by Horspool's rule where that byte is frequent.
 */
function finderOf(wanted: ArrayLike<number>): (bytes: OwnBytes, from: number) => number {
  const last = wanted.length - 1;
  const skips = new Uint16Array(256).fill(wanted.length);
  for (let index = 0; index < last; index++) skips[wanted[index]] = last - index;
  return (bytes, from) => {
    for (let at = bytes.indexOf(wanted[0], from); at >= 0 && at + last < bytes.length; ) {
      const final = bytes[at + last];
      if (final === wanted[last] && standsAt(bytes, at, wanted)) return at;
      at = bytes.indexOf(wanted[0], at + skips[final]);
    }
    return -1;
  };
}

function readHead(head: string, content: OwnBytes): FormPart {
  const disposition = /^content-disposition:\s*form-data(.*)$/im.exec(
    head.replace(/[\u2028\u2029]/g, encodeURIComponent),
  )?.[1];
  const parameters = parametersOf(disposition ?? '');
  const text = (key: string): string | undefined =>
    parameters.get(key)?.replace(/%22|%0D|%0A|\\"|%E2%80%A[89]/g, (mark) => ESCAPES[mark] ?? decodeURIComponent(mark));
  const name = text('name');
  if (name === undefined) throw malformed('a part has no name');
  const extended = /^utf-8'[^']*'(.*)$/i.exec(parameters.get('filename*') ?? '')?.[1];
  const filename = extended === undefined ? text('filename') : decodeURIComponent(extended);
  if (filename === undefined) return { name, content };
  return { name, filename, type: /^content-type:\s*(.*?)\s*$/im.exec(head)?.[1] ?? 'text/plain', content };
}

/** Each part's content is a view of `bytes`. */
export function parseMultipart(bytes: OwnBytes, contentType: string): FormPart[] {
  const boundary = parametersOf(contentType).get('boundary');
  if (!boundary) throw malformed('its content-type names no boundary');
  const delimiter = utf8(`\r\n--${boundary}`);
  const [findDelimiter, findEndOfHead] = [finderOf(delimiter), finderOf(END_OF_HEAD)];
  const parts: FormPart[] = [];
  // The first delimiter needs no line break before it.
  let end = standsAt(bytes, 0, delimiter.subarray(2)) ? -2 : findDelimiter(bytes, 0);
  while (end !== -1) {
    let at = end + delimiter.length;
    if (bytes[at] === DASH && bytes[at + 1] === DASH) return parts;
    while (bytes[at] === SPACE || bytes[at] === TAB) at++;
    const headEnd = bytes[at] === CR ? findEndOfHead(bytes.subarray(0, at + MAX_HEAD_BYTES), at) : -1;
    if (headEnd < 0) throw malformed(`a part's headers do not end within ${MAX_HEAD_BYTES} bytes`);
    // A part with no content may share its last line break with the delimiter.
    end = findDelimiter(bytes, headEnd + 2);
    const content = bytes.subarray(headEnd + END_OF_HEAD.length, Math.max(0, end));
    parts.push(readHead(fromUtf8(bytes.subarray(at, headEnd)), content));
  }
  throw malformed('it ends before its last boundary');
}

export function writeMultipart(parts: FormPart[], boundary: string): OwnBytes {
  const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
  const pieces = parts.flatMap(({ name, filename, type, content }) => {
    const file =
      filename === undefined
        ? ''
        : `; filename=${quoted(filename)}\r\nContent-Type: ${type || 'application/octet-stream'}`;
    return [
      utf8(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}${file}\r\n\r\n`),
      content,
      utf8('\r\n'),
    ];
  });
  return joinBytes([...pieces, utf8(`--${boundary}--\r\n`)]);
}
