// What is stored in JetStream and in the data folder. Each record names its format; docs/storage.md describes them.

import { createHash } from 'node:crypto';
import { UserError } from '../config/errors.ts';
import type { DomainEvents, FunctionSettings, SiteRules, TransformSettings } from '../config/project.ts';
import type { WorldName } from '../config/worlds.ts';

export const FORMAT = 1;

export interface Blob {
  /** SHA-256, in hex. */
  hash: string;
  size: number;
}

export interface Published {
  /** The key of its env in the secrets bucket. A manifest never holds an env value. */
  env?: string;
}

export type PublishedFunction = FunctionSettings & Published & { world: Exclude<WorldName, 'transform'> };
export type PublishedTransform = TransformSettings & Published;

/** A release. Its id is the hash of its JSON. */
export interface Manifest {
  format: typeof FORMAT;
  domain: string;
  aliases: string[];
  files: [path: string, hash: string, size: number][];
  functions: PublishedFunction[];
  transforms: PublishedTransform[];
  rules: SiteRules;
  /** Left out if there are none, so that such a release has the id that it always had. */
  events?: DomainEvents;
}

export interface HistoryEntry {
  release: string;
  /** When it last went live, in ISO 8601. */
  at: string;
  files: number;
  bytes: number;
}

/** Names the release that a domain serves. */
export interface Pointer {
  format: typeof FORMAT;
  domain: string;
  aliases: string[];
  release: string;
  /** When `release` went live. */
  at: string;
  /** The kept releases, the one synced last first. A rollback moves `release` and leaves this as it is. */
  history: HistoryEntry[];
}

export function sha256(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

export function isHash(text: unknown): text is string {
  return typeof text === 'string' && /^[\da-f]{64}$/.test(text);
}

export function shortId(release: string): string {
  return release.slice(0, 12);
}

export function encodeRecord<T extends { format: typeof FORMAT }>(record: T): Buffer {
  return Buffer.from(JSON.stringify(record));
}

export function decodeRecord<T extends { format: typeof FORMAT }>(bytes: Uint8Array, what: string): T {
  let record: T | undefined;
  try {
    record = JSON.parse(new TextDecoder().decode(bytes));
  } catch {}
  if (record?.format === FORMAT) return record;
  if (typeof record?.format !== 'number') throw new UserError(`${what} is damaged`);
  throw new UserError(`${what} has format ${record.format}, but this Maki reads format ${FORMAT}. Upgrade it.`);
}
