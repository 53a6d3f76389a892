const PLAIN = /^(?:\/[^/.%\0][^/%\0]*)*\/?$/;

/** Decodes a request's path once, and resolves `.`, `..` and doubled slashes. Undefined if it is malformed. */
export function normalPath(raw: string): string | undefined {
  if (!raw.startsWith('/')) return undefined;
  if (PLAIN.test(raw)) return raw;
  let decoded: string;
  try {
    decoded = decodeURIComponent(raw);
  } catch {
    return undefined;
  }
  if (decoded.includes('\0')) return undefined;
  const kept: string[] = [];
  for (const name of decoded.split('/')) {
    if (name !== '..') {
      if (name !== '' && name !== '.') kept.push(name);
    } else if (kept.pop() === undefined) return undefined;
  }
  return `/${kept.join('/')}${kept.length > 0 && /\/\.{0,2}$/.test(decoded) ? '/' : ''}`;
}

/** Makes a decoded path safe for a `Location` header. */
export function encodePath(path: string): string {
  return encodeURI(path.toWellFormed()).replace(/[?#]/g, encodeURIComponent);
}

/** Dot-files are private, except for what lies in the root's `.well-known`. */
export function isDotFile(path: string): boolean {
  return !path.startsWith('/.well-known/') && path.includes('/.');
}
