// What a module's `fetch` gets. The names are those of Cloudflare Workers.

interface ExportedHandler<Env = Record<string, unknown> & { ASSETS: Fetcher }> {
  fetch(request: Request, env: Env, ctx: ExecutionContext): Response | Promise<Response>;
}

interface ExecutionContext {
  /** The node that runs the call. */
  readonly node: { name: string; latitude: number; longitude: number };
  /** Keeps the call alive after its response, until the work is done or the time limit is reached. */
  waitUntil(work: Promise<unknown>): void;
  passThroughOnException(): void;
}

/** `env.ASSETS`: the release's public files. */
interface Fetcher {
  fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response>;
}

interface KVValues<Json> {
  text: string;
  json: Json;
  arrayBuffer: ArrayBuffer;
  stream: ReadableStream<Uint8Array>;
}

type KVReadAs<Type> = Type | { type: Type };

interface KVKey<Metadata> {
  name: string;
  /** In seconds since 1970. */
  expiration?: number;
  metadata?: Metadata;
}

/** A `kv:` binding. */
interface KVNamespace {
  get(key: string, as?: KVReadAs<'text'>): Promise<string | null>;
  get<Json = unknown>(key: string, as: KVReadAs<'json'>): Promise<Json | null>;
  get<Type extends 'arrayBuffer' | 'stream'>(key: string, as: KVReadAs<Type>): Promise<KVValues<never>[Type] | null>;
  get(keys: string[], as?: KVReadAs<'text'>): Promise<Map<string, string | null>>;
  getWithMetadata<Metadata = unknown, Type extends keyof KVValues<unknown> = 'text'>(
    key: string,
    as?: KVReadAs<Type>,
  ): Promise<{ value: KVValues<unknown>[Type] | null; metadata: Metadata | null }>;
  put(
    key: string,
    value: string | ArrayBuffer | ArrayBufferView | ReadableStream,
    options?: { expirationTtl?: number; expiration?: number; metadata?: unknown },
  ): Promise<void>;
  delete(key: string): Promise<void>;
  list<Metadata = unknown>(options?: {
    prefix?: string;
    limit?: number;
    cursor?: string;
  }): Promise<
    { keys: KVKey<Metadata>[] } & (
      | { list_complete: true; cursor?: undefined }
      | { list_complete: false; cursor: string }
    )
  >;
}

declare namespace NodeJS {
  interface ProcessEnv {
    [name: string]: string | undefined;
  }
  interface Process {
    env: ProcessEnv;
  }
}

declare var process: NodeJS.Process;
