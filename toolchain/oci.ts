import { messageOf, UserError } from '../config/errors.ts';
import { MAX_REGISTRY_BYTES, REGISTRY_TIMEOUT_MS } from '../config/limits.ts';
import { sha256 } from '../sync/formats.ts';

const MANIFEST_TYPES =
  'application/vnd.oci.image.manifest.v1+json, application/vnd.docker.distribution.manifest.v2+json';

export const digestOf = (bytes: Uint8Array): string => `sha256:${sha256(bytes)}`;

async function bodyOf(response: Response): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_REGISTRY_BYTES) throw new Error(`the answer has more than ${MAX_REGISTRY_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Public registries hand anyone a token, at the address that their refusal names. */
async function anonymousToken(challenge: string): Promise<string | undefined> {
  const { realm, ...query } = Object.fromEntries(
    [...challenge.matchAll(/(\w+)="([^"]*)"/g)].map(([, name, value]) => [name, value]),
  );
  if (!/^bearer /i.test(challenge) || !realm) return undefined;
  const answer = await fetch(`${realm}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(REGISTRY_TIMEOUT_MS),
  });
  const { token, access_token } = JSON.parse((await bodyOf(answer)).toString());
  return token ?? access_token;
}

/** Pulls the one layer of an artifact. `reference` is a tag or a digest. Undefined if the registry has no such thing. */
export async function pullArtifact(
  repository: string,
  reference: string,
): Promise<{ digest: string; content: Buffer } | undefined> {
  const [host, ...path] = repository.split('/');
  const scheme = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/.test(host) ? 'http' : 'https';
  const headers: Record<string, string> = { accept: MANIFEST_TYPES };
  const get = async (kind: string, name: string): Promise<Buffer | undefined> => {
    const ask = (): Promise<Response> =>
      fetch(`${scheme}://${host}/v2/${path.join('/')}/${kind}/${name}`, {
        headers,
        signal: AbortSignal.timeout(REGISTRY_TIMEOUT_MS),
      });
    let response = await ask();
    const token = response.status === 401 && (await anonymousToken(response.headers.get('www-authenticate') ?? ''));
    if (token) {
      headers.authorization = `Bearer ${token}`;
      response = await ask();
    }
    if (response.status === 404) return undefined;
    if (!response.ok) throw new Error(`the registry answered with status ${response.status}`);
    const bytes = await bodyOf(response);
    const promised = name.startsWith('sha256:') ? name : response.headers.get('docker-content-digest');
    if (promised && promised !== digestOf(bytes)) throw new Error(`what it sent does not have the digest ${promised}`);
    return bytes;
  };
  try {
    const manifest = await get('manifests', reference);
    if (!manifest) return undefined;
    const { layers } = JSON.parse(manifest.toString());
    if (layers?.length !== 1 || !/^sha256:[\da-f]{64}$/.test(layers[0].digest))
      throw new Error('it is not an artifact of one layer');
    const content = await get('blobs', layers[0].digest);
    if (!content) throw new Error('its layer is missing');
    return { digest: digestOf(manifest), content };
  } catch (error) {
    throw new UserError(`cannot pull ${repository}:${reference}: ${messageOf((error as Error).cause ?? error)}`);
  }
}
