import type { HeaderList } from '../../bus/headers.ts';
import type { NodeContext } from '../../config/settings.ts';
import type { WorldFacts } from '../../config/worlds.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import type { Inflow } from '../capabilities/io/inflow.ts';
import type { Pool } from '../sandbox/pool.ts';

export interface RequestBody {
  /** Resolves once all of it is here, or rejects with a `Failure`. Undefined if it is here already. */
  collect(): Promise<void> | undefined;
  /** All of it, after `collect`. */
  bytes(): Uint8Array | undefined;
  /** Its bytes as they come, instead. */
  stream(wake: () => void): Inflow;
}

export interface GuestRequest {
  method: string;
  /** The path and the query, as sent. For a transform, the file's path. */
  target: string;
  /** For a transform, the file's `content-type` and the headers of the transforms before it. */
  headers: HeaderList;
  body: RequestBody;
}

/** Where a guest's response goes. Either method may throw a `Failure`. */
export interface Responder {
  whole(status: number, headers: HeaderList, body: Uint8Array | undefined): void;
  stream(status: number, headers: HeaderList, body: Outflow): void;
}

/** The component that a world calls. */
export interface Callee {
  pool: Pool;
  node: NodeContext;
}

/** Turns a request into the arguments of one kind of component, and its result into a response. */
export interface World extends WorldFacts {
  /** Settles when the guest has stopped. It rejects with a `Failure`, perhaps after the response has begun. */
  run(callee: Callee, call: GuestCall, request: GuestRequest, responder: Responder): Promise<void>;
}
