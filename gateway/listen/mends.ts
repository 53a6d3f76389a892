// uWebSockets.js damages header bytes outside ASCII, and cannot end a head before the body begins. It ships as a
// binary, and no setting or call gets around either. So these few instructions are changed in a copy of the one build
// that they were read from. `objdump -d --start-address` shows each; an offset in this file is also its address.
import { sha256 } from '../../sync/formats.ts';

/** `uws_linux_x64_137.node` of version 20.57.0. */
const KNOWN_BUILD = '98128405dba2fb608448e921a979530f70c946a2cc9889c15f2fa70c2d00ab05';

const MENDS: [offset: number, bytes: string][] = [
  // The parser trims bytes below 33 from a value, and compares them as signed. `jge` and `jg` become `jae` and `ja`.
  [0xfc576, '73'],
  [0xfc595, '77'],
  // `forEach` makes each value with `String::NewFromOneByte` in place of `NewFromUtf8`, which takes the same arguments.
  [0x11ea9d, 'e88e21faff'],
  // `tryEnd`, plain and with TLS, passes false for `allowContentLength`. The caller then frames the body.
  [0x11b551, '41b900'],
  [0x118221, '41b900'],
  // `internalEnd` took any empty write for the last. Now it does so only where it has written a length itself, as for
  // HEAD: it tests `r15b`, which is positive only then, when it holds the number of that length's digits.
  [0x108cd1, '4584ff0f8e'],
  [0xf2a91, '4584ff7e'],
  // `upgrade`, with TLS and plain, prints no warning outside a cork, where it has to be called. The jump to it goes.
  [0x119c36, '9090'],
  [0x11cf66, '9090'],
];

/** Returns a mended copy, or undefined for any other build. */
export function mendHttp(original: Buffer): Buffer | undefined {
  if (sha256(original) !== KNOWN_BUILD) return undefined;
  const copy = Buffer.from(original);
  for (const [offset, bytes] of MENDS) copy.write(bytes, offset, 'hex');
  return copy;
}
