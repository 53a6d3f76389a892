// The `http` and `transform` worlds, as a JavaScript guest sees them. StarlingMonkey gives undefined for an absent value; QuickJS, null.

export interface NodeContext {
  name: string;
  latitude: number;
  longitude: number;
}

export type Headers = [name: string, value: string][];

export interface Request {
  method: 'get' | 'post' | 'put' | 'delete' | 'patch' | 'head' | 'options';
  /** As the client sent it: percent escapes are not decoded. */
  path: string;
  query?: string | null;
  /** Names are in lower case. A repeated header appears once per value. */
  headers: Headers;
  body?: Uint8Array | null;
}

type HeadersGiven = Headers | Record<string, string | number | string[]> | globalThis.Headers;
/** Text is sent as UTF-8. */
type BytesGiven = string | Uint8Array | ArrayBuffer;

export type Response = { status: number; headers?: HeadersGiven; body?: BytesGiven } | globalThis.Response;

/** Export one as `handler`. Only StarlingMonkey awaits a promise. */
export interface Handler {
  handleRequest(node: NodeContext, request: Request): Response | Promise<Response>;
}

export interface FileInfo {
  path: string;
  mimeType: string;
  size: bigint;
}

export interface TransformResult {
  content: BytesGiven;
  mimeType?: string;
  headers?: HeadersGiven;
}

/** Export one as `transformer`. Returning undefined passes the file on unchanged. */
export interface Transformer {
  transform(
    node: NodeContext,
    file: FileInfo,
    content: Uint8Array,
  ): TransformResult | undefined | Promise<TransformResult | undefined>;
}
