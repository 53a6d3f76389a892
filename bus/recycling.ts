// V8 answers every 64 MB of buffers that it has not freed with a full collection, which costs far more than moving
// those bytes. So the pieces of a body are freed by hand, as soon as they have been passed on.

/** Below this size, Node's pool and the collector are quicker. */
const MIN_BYTES = 8 * 1024;
const ONE_OWNER = Symbol('one owner');

type Marked = ArrayBuffer & { [ONE_OWNER]?: boolean };

/** Copies bytes for one reader, who takes them in order and may `dispose` of each part. */
export function copyToPassOn(bytes: Uint8Array): Buffer {
  if (bytes.length < MIN_BYTES) return Buffer.from(bytes);
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  (copy.buffer as Marked)[ONE_OWNER] = true;
  return copy;
}

/** Whoever keeps a piece and also passes it on must say so first. */
export function share(piece: Uint8Array): void {
  const buffer = piece.buffer as Marked;
  if (buffer[ONE_OWNER]) buffer[ONE_OWNER] = false;
}

/**
 * Frees such a copy when given its last part, and ignores all other bytes. Its views are empty from then on, so a
 * mistake cannot show one call's bytes to another.
 */
export function dispose(piece: Uint8Array): void {
  const buffer = piece.buffer as Marked;
  if (buffer[ONE_OWNER] && piece.length > 0 && piece.byteOffset + piece.length === buffer.byteLength)
    buffer.transfer(0);
}
