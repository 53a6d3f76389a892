import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ApiError,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  type MsgRequest,
  type StoredMsg,
  type StreamInfo,
} from '@nats-io/jetstream';
import { headers, type Msg, type MsgHdrs, type NatsConnection, PermissionViolationError } from '@nats-io/nats-core';
import { messageOf, UserError } from '../config/errors.ts';
import { Scout } from './scout.ts';
import type { EntryDetails } from './state-keys.ts';

export const BUCKET = {
  domains: 'maki-domains',
  blobs: 'maki-blobs',
  secrets: 'maki-secrets',
  state: 'maki-state',
  locks: 'maki-locks',
  certificates: 'maki-certificates',
  nodes: 'maki-nodes',
  schedules: 'maki-schedules',
} as const;

export const API_TIMEOUT_MS = 3_000;
/** Long enough for a cluster to elect a new leader. */
const RETRY_MS = 30_000;
/** Where a scout has seen nothing, the next one goes this much later. */
const UNSCOUTED_REVISIONS = 8;
const WRONG_REVISION = new Set<number>([
  JetStreamApiCodes.StreamWrongLastSequence,
  JetStreamApiCodes.StreamWrongLastSequenceUnknown,
]);

/** Holds an entry's details as JSON in base64. The number is the version of that format. */
const DETAILS_HEADER = 'Maki-Details-1';

export function oneHeader(name: string, value: string): MsgHdrs {
  const made = headers();
  made.set(name, value);
  return made;
}

function headersFor(details: EntryDetails): MsgHdrs {
  return oneHeader(DETAILS_HEADER, Buffer.from(JSON.stringify(details)).toString('base64'));
}

export function isDenied(error: unknown): boolean {
  return error instanceof PermissionViolationError || (error as Error)?.cause instanceof PermissionViolationError;
}

export function isMissingStream(error: unknown): boolean {
  return error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound;
}

/** The client takes silence for a server without JetStream, but a lost link or quorum is as likely. */
export function describeFailure(error: unknown): string {
  const isSilence = /^(TimeoutError|JetStreamNotEnabled)$/.test((error as Error)?.name);
  return isSilence ? 'it does not answer. This node may be cut off, or too few servers may be up' : messageOf(error);
}

/** Whether trying again cannot help. */
export function isFinal(error: unknown): boolean {
  if (!(error instanceof Error)) return true;
  if (error instanceof UserError || isDenied(error) || 'syscall' in error) return true;
  if (error instanceof JetStreamApiError)
    return !/temporarily|leader|offline|timeout|no suitable peers/i.test(error.message);
  return /closed|draining/i.test(error.name);
}

/** Repeats an operation that is safe to repeat, while NATS is between leaders or connections. */
export async function persistently<T>(operation: () => Promise<T>, forMs = RETRY_MS): Promise<T> {
  const deadline = performance.now() + forMs;
  for (let pauseMs = 50; ; pauseMs = Math.min(2 * pauseMs, 1_000)) {
    try {
      return await operation();
    } catch (error) {
      if (isFinal(error) || performance.now() > deadline) throw error;
      await sleep(pauseMs);
    }
  }
}

/** Resolves with `fallback` where the bucket has not been created yet. */
export function orIfMissing<T>(reading: Promise<T>, fallback: T): Promise<T> {
  return reading.catch((error) => (isMissingStream(error) ? fallback : Promise.reject(error)));
}

/** For the parts of JetStream's API that its client lacks. */
export function answerOf<T>(reply: Msg): T {
  const answer = reply.data.length > 0 ? reply.json<T & { error?: ApiError }>() : undefined;
  if (answer?.error) throw new JetStreamApiError(answer.error);
  return answer as T;
}

export function managerOf(connection: NatsConnection, timeout = API_TIMEOUT_MS): Promise<JetStreamManager> {
  return jetstreamManager(connection, { checkAPI: false, timeout });
}

/** A stream that exists is left as it is. */
export function createUnlessThere(
  { streams }: JetStreamManager,
  stream: string,
  create: () => Promise<unknown>,
): Promise<unknown> {
  return persistently(async () => (await orIfMissing(streams.info(stream), undefined)) ?? create());
}

export interface BucketEntry {
  key: string;
  value: Uint8Array;
  revision: number;
  /** True for the marker that a deleted key leaves. */
  deleted: boolean;
  details?: EntryDetails;
}

/**
 * A JetStream key-value bucket, read from its leader and with no consumer. So a read sees every write that this leader
 * has acknowledged, and a reader needs permission for few API subjects.
 */
export class Bucket {
  readonly stream: string;
  readonly #prefix: string;
  readonly #connection: NatsConnection;
  readonly #client: JetStreamClient;
  readonly #manager: Promise<JetStreamManager>;
  readonly #scout: Scout;

  constructor(connection: NatsConnection, name: string, timeoutMs = API_TIMEOUT_MS) {
    this.stream = `KV_${name}`;
    this.#prefix = `$KV.${name}.`;
    this.#connection = connection;
    this.#client = jetstream(connection, { timeout: timeoutMs });
    this.#manager = managerOf(connection, timeoutMs);
    this.#scout = new Scout(connection, this.stream);
  }

  /** Gives a deleted key's marker too, as a conditional write needs its revision. */
  last(key: string): Promise<BucketEntry | undefined> {
    return this.#read({ last_by_subj: this.#prefix + key });
  }

  async get(key: string): Promise<BucketEntry | undefined> {
    const entry = await this.last(key);
    return entry?.deleted ? undefined : entry;
  }

  /** The first entry from `revision` on whose key matches the wildcard `filter`. */
  next(filter: string, revision: number): Promise<BucketEntry | undefined> {
    return this.#read({ seq: revision, next_by_subj: this.#prefix + filter } as MsgRequest);
  }

  /**
   * In the order of their revisions. Each comes from the leader, as the next after the one before. Those requests go out
   * together, for the revisions that a scout has seen, so that a page costs a few round trips.
   */
  async *entries(filter = '>', from = 1): AsyncGenerator<BucketEntry> {
    const asked = new Map<number, Promise<BucketEntry | undefined>>();
    const ask = (revision: number): Promise<BucketEntry | undefined> => {
      const answer = asked.get(revision) ?? this.next(filter, revision);
      answer.catch(() => {});
      asked.set(revision, answer);
      return answer;
    };
    let scoutedTo = 0;
    for (let entry = await ask(from); entry; ) {
      yield entry;
      const revision = entry.revision + 1;
      for (const passed of asked.keys()) if (passed < revision) asked.delete(passed);
      const scouting = revision > scoutedTo ? this.#scout.revisions(this.#prefix + filter, revision) : undefined;
      entry = await ask(revision);
      if (!entry || !scouting) continue;
      const ahead = await scouting;
      for (const seen of ahead) void ask(seen + 1);
      scoutedTo = ahead.at(-1) ?? revision + UNSCOUTED_REVISIONS;
    }
  }

  /** The entry of each key that has one. */
  async all(): Promise<BucketEntry[]> {
    // A key that changes while we read is met twice.
    const latest = new Map(await Array.fromAsync(this.entries(), (entry) => [entry.key, entry] as const));
    return [...latest.values()].filter(({ deleted }) => !deleted);
  }

  /** The keys that match `filter`, from one request. If there are more than NATS gives at once, `total` says so. */
  async keys(filter: string): Promise<{ keys: string[]; total: number }> {
    const request = JSON.stringify({ subjects_filter: this.#prefix + filter });
    const reply = await this.#connection.request(`$JS.API.STREAM.INFO.${this.stream}`, request, {
      timeout: API_TIMEOUT_MS,
    });
    const { state, total = 0 } = answerOf<StreamInfo & { total?: number }>(reply);
    return { keys: Object.keys(state.subjects ?? {}).map((subject) => subject.slice(this.#prefix.length)), total };
  }

  /** With `revision` (0 for a key that never was), returns undefined instead of the new one if the key has moved on. */
  async put(
    key: string,
    value: Uint8Array | string,
    revision?: number,
    details?: EntryDetails,
  ): Promise<number | undefined> {
    const expect = revision === undefined ? undefined : { lastSubjectSequence: revision };
    try {
      return (
        await this.#client.publish(this.#prefix + key, value, { expect, headers: details && headersFor(details) })
      ).seq;
    } catch (error) {
      if (error instanceof JetStreamApiError && WRONG_REVISION.has(error.code)) return undefined;
      throw error;
    }
  }

  /** Leaves a marker, so that followers learn of it. */
  async markDeleted(key: string): Promise<void> {
    await this.#client.publish(this.#prefix + key, undefined, { headers: oneHeader('KV-Operation', 'DEL') });
  }

  /** Leaves no trace. `key` may hold wildcards. With `revision`, later writes stay. Returns how many entries went. */
  async erase(key: string, revision?: number): Promise<number> {
    const request = { filter: this.#prefix + key, ...(revision !== undefined && { seq: revision + 1 }) };
    return (await (await this.#manager).streams.purge(this.stream, request)).purged;
  }

  /** `created` tells this bucket from an earlier one of the same name. A restore keeps the date, but not the description. */
  async position(): Promise<{ created: string; revision: number }> {
    const { created, config, state } = await (await this.#manager).streams.info(this.stream);
    return { created: `${created} ${config.description}`, revision: state.last_seq };
  }

  async #read(request: MsgRequest): Promise<BucketEntry | undefined> {
    const message: StoredMsg | null = await (await this.#manager).streams.getMessage(this.stream, request);
    if (!message) return undefined;
    const deleted = message.header?.has('KV-Operation') ?? false;
    const entry = {
      key: message.subject.slice(this.#prefix.length),
      value: message.data,
      revision: message.seq,
      deleted,
    };
    const details = message.header?.get(DETAILS_HEADER);
    return details ? { ...entry, details: JSON.parse(Buffer.from(details, 'base64').toString()) } : entry;
  }
}
