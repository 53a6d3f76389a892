import { type HeaderList, headerValue, joinedValue, recurring, withoutHeaders } from '../../bus/headers.ts';
import { MAX_CACHED_BODY_BYTES } from '../../config/limits.ts';
import type { Blob } from '../../sync/formats.ts';
import { isCompressible, MIN_COMPRESSED_BYTES } from '../http/encodings.ts';

/** Content with a known hash and size, which can be sent whole, in part or compressed. */
export interface Representation extends Blob {
  /** Undefined if the content is the replica's blob of that hash. */
  bytes?: Uint8Array;
  etag: string;
  modified: string | undefined;
  compressible: boolean;
  /** All that does not depend on the request. */
  headers: HeaderList;
  /** The same, for an answer with the whole content as it is. */
  wholeHeaders: HeaderList;
}

const OWN = new Set(['etag', 'last-modified', 'accept-ranges', 'content-range']);
const TEXTUAL = /^(?:text\/|application\/(?:javascript|json|manifest\+json)$)/i;

export function withCharset(mimeType: string): string {
  return TEXTUAL.test(mimeType) && !mimeType.includes(';') ? `${mimeType}; charset=utf-8` : mimeType;
}

export function mayCompress(headers: HeaderList): boolean {
  return (
    headerValue(headers, 'content-encoding') === undefined &&
    !/no-transform/i.test(joinedValue(headers, 'cache-control') ?? '')
  );
}

/** With no `mimeType`, `extra` holds the type as it is to be sent. Validators in `extra` win over ours. */
export function represent(
  { hash, size }: Blob,
  mimeType: string | undefined,
  extra: HeaderList,
  modified?: string,
  bytes?: Uint8Array,
): Representation {
  const etag = headerValue(extra, 'etag') ?? `"${hash.slice(0, 32)}"`;
  const type = mimeType ?? headerValue(extra, 'content-type') ?? '';
  const compressible =
    size >= MIN_COMPRESSED_BYTES && size <= MAX_CACHED_BODY_BYTES && isCompressible(type) && mayCompress(extra);
  const lastModified = headerValue(extra, 'last-modified') ?? modified;
  const headers = [
    ...(mimeType ? ['content-type', withCharset(mimeType)] : []),
    ...withoutHeaders(extra, (name) => OWN.has(name)),
    ...(compressible ? ['vary', 'accept-encoding'] : []),
    ...(lastModified ? ['last-modified', lastModified] : []),
  ];
  const wholeHeaders = recurring([...headers, 'etag', etag, 'accept-ranges', 'bytes']);
  return { hash, size, bytes, etag, modified: lastModified, compressible, headers, wholeHeaders };
}
