import { type HeaderList, headerValue, withoutHeaders } from '../../bus/headers.ts';
import type { NodeContext } from '../../config/settings.ts';
import type { GuestCall } from '../capabilities/capability.ts';
import type { Pool } from '../sandbox/pool.ts';
import { checkHead, flatten } from './world.ts';

export interface Content {
  bytes: Uint8Array;
  mimeType: string;
  /** Those of all transforms so far. */
  headers: HeaderList;
}

interface TransformResult {
  content: Uint8Array;
  mimeType: string | undefined;
  headers: [string, string][];
}

/** Runs one transform. Resolves to `content` itself if the guest passes it on, and rejects with a `Failure`. */
export function runTransform(
  pool: Pool,
  call: GuestCall,
  node: NodeContext,
  path: string,
  content: Content,
): Promise<Content> {
  return new Promise((resolve, reject) => {
    call.onEnd = (failure, value) => {
      const result = value as TransformResult | undefined;
      if (failure || !result) return failure ? reject(failure) : resolve(content);
      const added = flatten(result.headers);
      const mimeType = result.mimeType ?? headerValue(added, 'content-type') ?? content.mimeType;
      const headers = [...content.headers, ...withoutHeaders(added, (name) => name === 'content-type')];
      const invalid = checkHead(200, [...headers, 'content-type', mimeType]);
      return invalid ? reject(invalid) : resolve({ bytes: result.content, mimeType, headers });
    };
    pool.run(call, [node, { path, mimeType: content.mimeType, size: BigInt(content.bytes.length) }, content.bytes]);
  });
}
