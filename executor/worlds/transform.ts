import { headerValue, withoutHeaders } from '../../bus/headers.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import { NO_BYTES } from '../capabilities/io/streams.ts';
import { checkHead, flatten } from './head.ts';
import type { World } from './world.ts';

interface TransformResult {
  content: Uint8Array;
  mimeType: string | undefined;
  headers: [string, string][];
}

/** `makiatto:transform`: the request is a file. If the guest passes it on, the response has the very same body. */
export const transform: World = {
  ...WORLD_FACTS.transform,
  async run({ pool, node }, call, { target: path, headers: given, body }, responder) {
    const bytes = body.bytes() ?? NO_BYTES;
    const file = { path, mimeType: headerValue(given, 'content-type') ?? '', size: BigInt(bytes.length) };
    const result = (await pool.run(call, [node, file, bytes])) as TransformResult | undefined;
    if (!result) return responder.whole(200, given, bytes);
    const added = flatten(result.headers);
    const mimeType = result.mimeType ?? headerValue(added, 'content-type') ?? file.mimeType;
    const others = withoutHeaders([...given, ...added], (name) => name === 'content-type');
    const headers = ['content-type', mimeType, ...others];
    checkHead(200, headers);
    responder.whole(200, headers, result.content);
  },
};
