// What a module's handlers get. The names are those of Cloudflare Workers, but for those of sockets.

interface ExportedHandler<Env = Record<string, unknown> & { ASSETS: Fetcher }, Body = unknown> {
  fetch?(request: Request, env: Env, ctx: ExecutionContext): Response | Promise<Response>;
  scheduled?(event: ScheduledController, env: Env, ctx: ExecutionContext): unknown;
  queue?(batch: MessageBatch<Body>, env: Env, ctx: ExecutionContext): unknown;
  /** A response that is no 2xx refuses the socket. */
  webSocketOpen?(socket: ClientSocket, request: Request, env: Env, ctx: ExecutionContext): unknown;
  /** Text or bytes that it returns go back to the client. */
  webSocketMessage?(socket: ClientSocket, message: string | ArrayBuffer, env: Env, ctx: ExecutionContext): unknown;
  webSocketClose?(socket: ClientSocket, code: number, reason: string, env: Env, ctx: ExecutionContext): unknown;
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

interface ScheduledController {
  readonly cron: string;
  /** When it was due, in milliseconds since 1970. */
  readonly scheduledTime: number;
}

/** It holds one message. */
interface MessageBatch<Body = unknown> {
  readonly queue: string;
  readonly messages: readonly Message<Body>[];
  ackAll(): void;
  retryAll(options?: { delaySeconds?: number }): void;
}

interface Message<Body = unknown> {
  readonly id: string;
  readonly timestamp: Date;
  readonly body: Body;
  /** What followed the queue's name in a sender's subject or topic. */
  readonly subject?: string;
  readonly attempts: number;
  ack(): void;
  retry(options?: { delaySeconds?: number }): void;
}

interface QueueSendOptions {
  contentType?: 'json' | 'text' | 'bytes';
  delaySeconds?: number;
  /** A message is left out if its queue took one with the same id in the last two minutes. */
  id?: string;
}

/** A `queue:` binding. */
interface Queue<Body = unknown> {
  send(body: Body, options?: QueueSendOptions): Promise<void>;
  sendBatch(messages: Iterable<{ body: Body } & QueueSendOptions>, options?: { delaySeconds?: number }): Promise<void>;
}

type SocketContent = string | ArrayBuffer | ArrayBufferView;

/** Each method returns false if the socket is closed. */
interface SocketHandle {
  readonly id: string;
  send(message: SocketContent): boolean;
  close(code?: number, reason?: string): boolean;
  join(topic: string): boolean;
  leave(topic: string): boolean;
}

interface ClientSocket extends SocketHandle {
  /** Where it was opened. */
  readonly url: string;
  /** JSON. What `webSocketOpen` sets here, every later handler finds. */
  // biome-ignore lint/suspicious/noExplicitAny: only the module knows its shape
  data: any;
}

/** `env.SOCKETS`: the domain's sockets, on any gateway. */
interface Sockets {
  get(id: string): SocketHandle;
  broadcast(topic: string, message: SocketContent, options?: { except?: SocketHandle | string }): void;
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
