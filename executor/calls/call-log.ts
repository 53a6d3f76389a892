import type { NatsConnection } from '@nats-io/nats-core';
import { SUBJECT } from '../../bus/subjects.ts';
import { MAX_LOG_LINE_BYTES, MAX_LOG_LINES_PER_SECOND } from '../../config/limits.ts';
import { type Account, type Ledger, UNIT } from '../../ledger/ledger.ts';
import type { Log, LogRecord } from '../../telemetry/log.ts';
import type { GuestLine } from '../capabilities/logging/guest-log.ts';

/** Shorter values, such as `1` or `true`, would match ordinary words. */
const MIN_MASKED_LENGTH = 6;

/** Returns a function that replaces env values in a text by their names. A value's lines count one by one. */
export function masker(env: [string, string][]): (text: string) => string {
  const parts = env.flatMap(([name, value]) => value.split(/\r?\n/).map((part): [string, string] => [part, name]));
  const names = new Map(parts.filter(([part]) => part.trim().length >= MIN_MASKED_LENGTH));
  const longestFirst = [...names].sort(([a], [b]) => b.length - a.length);
  return (text) => longestFirst.reduce((masked, [part, name]) => masked.replaceAll(part, () => `[env ${name}]`), text);
}

export interface Tags {
  domain: string;
  component: string;
  requestId: string;
}

/** Writes what guests say, and what happens to them, to this process's log and to `maki logs`. */
export class CallLog {
  readonly #log: Log;
  readonly #connection: NatsConnection;
  readonly #node: string;
  readonly #ledger: Ledger;
  /** Each domain's lines of this second. */
  readonly #accounts = new Map<string, Account>();
  #dropped = 0;

  constructor(log: Log, connection: NatsConnection, node: string, ledger: Ledger) {
    this.#ledger = ledger;
    this.#log = log;
    this.#connection = connection;
    this.#node = node;
    setInterval(() => this.#nextSecond(), 1_000).unref();
  }

  write(tags: Tags, { level, source, text }: GuestLine, frames?: string[]): void {
    const account = this.#accounts.get(tags.domain) ?? this.#ledger.open(tags.domain);
    this.#accounts.set(tags.domain, account);
    if (!account.take(UNIT.logLines)) {
      this.#dropped++;
      return;
    }
    const msg = text.length > MAX_LOG_LINE_BYTES ? `${text.slice(0, MAX_LOG_LINE_BYTES)}…` : text;
    const fields = { ...tags, source, frames: frames?.length ? frames.map((frame) => frame.slice(0, 500)) : undefined };
    this.#log[level](fields, '%s', msg);
    const record: LogRecord = { time: new Date().toISOString(), level, node: this.#node, ...fields, msg };
    if (!this.#connection.isClosed()) this.#connection.publish(SUBJECT.logs(tags.domain), JSON.stringify(record));
  }

  #nextSecond(): void {
    if (this.#dropped > 0)
      this.#log.warn(
        `${this.#dropped} lines of guest output were dropped: the limit is ${MAX_LOG_LINES_PER_SECOND} a second`,
      );
    for (const account of this.#accounts.values()) account.close();
    this.#accounts.clear();
    this.#dropped = 0;
  }
}
