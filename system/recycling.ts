// V8 answers a few dozen megabytes of unfreed buffers with a full collection, which costs far more than moving those
// bytes. So the pieces of a body are freed by hand, as soon as they have been passed on.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Below this size, Node's pool and the collector are quicker. */
const MIN_BYTES = 8 * 1024;
const COLLECT_AFTER_BYTES = 4 * 1024 * 1024;
const ONE_OWNER = Symbol('one owner');

type Marked = ArrayBuffer & { [ONE_OWNER]?: boolean };

let copiedBytes = 0;

export const copiedSoFar = (): number => copiedBytes;

/** Copies bytes for one reader, who takes them in order and may `dispose` of each part. */
export function copyToPassOn(bytes: Uint8Array): Buffer {
  if (bytes.length < MIN_BYTES) return Buffer.from(bytes);
  copiedBytes += bytes.length;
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

let garbageBytes = 0;
let collect: ((options: { type: 'minor' }) => void) | undefined;

function collectYoung(): void {
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc');
  collect?.({ type: 'minor' });
}

/** For buffers that are not ours to free, as the NATS client's are. A quick collection now and then does it. */
export function noteGarbage(bytes: number): void {
  if (bytes < MIN_BYTES) return;
  garbageBytes += bytes;
  if (garbageBytes < COLLECT_AFTER_BYTES) return;
  garbageBytes = 0;
  setImmediate(collectYoung);
}
