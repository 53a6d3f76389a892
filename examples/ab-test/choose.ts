import { getDirectories } from 'wasi:filesystem/preopens@0.2.12';
import { getRandomBytes } from 'wasi:random/random@0.2.12';
import 'wasi:filesystem/types@0.2.12';

type Headers = [string, string][];

function readFile(path: string): Uint8Array {
  const file = getDirectories()[0][0].openAt({}, path, {}, { read: true });
  return file.read(BigInt(file.stat().size), 0n)[0];
}

export const handler = {
  handleRequest(_node: unknown, request: { headers: Headers }) {
    const cookies = request.headers.filter(([name]) => name === 'cookie').map(([, value]) => value);
    const known = /(?:^|;\s*)variant=([ab])(?:;|$)/.exec(cookies.join('; '))?.[1];
    // Not Math.random: under QuickJS it gives the same numbers in every request.
    const variant = known ?? 'ab'[getRandomBytes(1n)[0] % 2];
    const headers: Headers = [
      ['content-type', 'text/html; charset=utf-8'],
      ['cache-control', 'private'],
    ];
    if (!known) headers.push(['set-cookie', `variant=${variant}; Max-Age=2592000; Path=/; HttpOnly; SameSite=Lax`]);
    return { status: 200, headers, body: readFile(`.variants/${variant}.html`) };
  },
};
