import { type OwnBytes, viewOf } from './bytes.ts';
import { hosted, type Untyped } from './link.ts';
import { rethrowing } from './thrown.ts';

/** How keys are written for the host, and made from what it gives. */
export interface KeyCodec {
  pack(value: unknown): object | undefined;
  unpack(fields: Untyped): unknown;
}

/** Bytes in the result are Uint8Arrays. */
export function runOnHost(method: string, values: unknown[], keys?: KeyCodec): Untyped {
  const host = hosted('maki:web/crypto@0.1.0', `crypto's ${method}()`);
  const bytes: OwnBytes[] = [];
  // The holder has the value as it was before any toJSON.
  const json = JSON.stringify(values, function (this: Untyped, name: string, plain: unknown) {
    const [view, key] = [viewOf(this[name]), keys?.pack(this[name])];
    return view ? { $bytes: bytes.push(view) - 1 } : key ? { $key: key } : plain;
  });
  const result = rethrowing(() => host.run(method, { json, bytes }));
  return JSON.parse(result.json, (_name, value) => {
    if (value?.$key) return keys?.unpack(value.$key);
    return value?.$bytes === undefined ? value : result.bytes[value.$bytes].slice();
  })[0];
}
