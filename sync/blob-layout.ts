// How NATS's object store lays a blob out: its chunks on one subject, and then a record that names them.
import { BUCKET } from './bucket.ts';

export const BLOB_STREAM = `OBJ_${BUCKET.blobs}`;
export const META = `$O.${BUCKET.blobs}.M.`;
export const CHUNKS = `$O.${BUCKET.blobs}.C.`;

/** What a request and its answer take on a link when they carry no chunk. */
export const SMALL_REQUEST_BYTES = 512;

export interface ObjectMeta {
  name: string;
  /** The last token of its chunks' subject. */
  nuid: string;
  size: number;
  chunks: number;
}

export function paddedBase64Url(bytes: Buffer): string {
  return bytes.toString('base64').replaceAll('+', '-').replaceAll('/', '_');
}

export function metaSubject(hash: string): string {
  return META + paddedBase64Url(Buffer.from(hash));
}
