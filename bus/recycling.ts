let shared: Buffer | undefined;
export function readBuffer(): Buffer {
  shared ??= Buffer.allocUnsafeSlow(512 * 1024);
  return shared;
}
export function takeRead(into: Uint8Array, length: number): Buffer {
  return Buffer.from(into.subarray(0, length));
}
export function dispose(_bytes: Uint8Array): void {}
