// `env.ASSETS`: the release's public files, found as a gateway finds them.
import { lookup } from 'mrmime';
import type { OwnBytes } from '../bytes.ts';
import { bindings } from '../environment.ts';
import { WebRequest } from '../http/request.ts';
import { WebResponse } from '../http/response.ts';
import { hosted, type Untyped } from '../link.ts';
import { streamOf } from '../streams.ts';

const HIDDEN = /(?!^\/\.well-known\/)\/\.|\0/;
const COMPONENT_START = '0,97,115,109,13,0,1,0';
const READ_BYTES = 262_144n;

function open(path: string): { file: Untyped; size: bigint } | undefined {
  hosted('wasi:filesystem/types@0.2.10', 'env.ASSETS');
  const [[root]] = hosted('wasi:filesystem/preopens@0.2.10', 'env.ASSETS').getDirectories();
  try {
    const { type, size } = root.statAt({}, path.slice(1));
    if (type !== 'regular-file') return undefined;
    const file = root.openAt({}, path.slice(1), {}, { read: true });
    return path.endsWith('.wasm') && file.read(8n, 0n)[0].join() === COMPONENT_START ? undefined : { file, size };
  } catch (error) {
    if (['no-entry', 'not-directory', 'name-too-long'].includes((error as Untyped).payload)) return undefined;
    throw error;
  } finally {
    root[Symbol.dispose]?.();
  }
}

function* contentOf(file: Untyped, size: bigint): Generator<OwnBytes> {
  for (let at = 0n; at < size; ) {
    const [bytes] = file.read(READ_BYTES, at);
    at += BigInt(bytes.length);
    yield bytes;
  }
  file[Symbol.dispose]?.();
}

function placesFor(pathname: string): string[] {
  try {
    const path = decodeURIComponent(pathname).replace(/\/+/g, '/');
    if (HIDDEN.test(path)) return [];
    return path.endsWith('/') ? [`${path}index.html`] : [path, `${path}.html`, `${path}/index.html`];
  } catch {
    return [];
  }
}

async function fetchAsset(input: unknown, init?: unknown): Promise<WebResponse> {
  const { url, method } = input instanceof WebRequest && !init ? input : new WebRequest(input, init);
  for (const path of placesFor(new URL(url).pathname)) {
    const found = open(path);
    if (!found) continue;
    if (method !== 'GET' && method !== 'HEAD')
      return new WebResponse(null, { status: 405, headers: { allow: 'GET, HEAD' } });
    const type = lookup(path) ?? 'application/octet-stream';
    const headers = {
      'content-type': type.startsWith('text/') ? `${type}; charset=utf-8` : type,
      'content-length': `${found.size}`,
    };
    return new WebResponse(method === 'GET' ? streamOf(contentOf(found.file, found.size)) : null, { headers });
  }
  return new WebResponse(null, { status: 404 });
}

bindings.ASSETS = { fetch: fetchAsset };
