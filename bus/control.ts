import { setTimeout as sleep } from 'node:timers/promises';
import { createInbox, type NatsConnection, RequestError, type Subscription } from '@nats-io/nats-core';
import { ABSENT_NODE_MS, ORDER_TIMEOUT_MS } from '../config/limits.ts';
import { isProcessId, SUBJECT } from './subjects.ts';

const ROLL_CALL_MS = 300;
/** A process answers a slow order with `working` after this long, and is then asked again. */
const PATIENCE_MS = 1_000;

/** What a gateway or an executor says about itself. */
export interface Report {
  id: string;
  role: 'gateway' | 'executor';
  node: { name: string; latitude: number; longitude: number };
  version: string;
  pid: number;
  uptimeSeconds: number;
  residentBytes: number;
  /** The part of the last seconds in which its thread was busy, from 0 to 1. */
  load: number;
  calls: number;
  /** The release it serves of each domain, shortened. Left out unless asked for. */
  releases?: Record<string, string>;
  /** For an executor: the domains that it is to run. Older processes do not say. */
  domains?: string[] | 'all';
  problems: string[];
  /** The slower ways that it has had to take. Older processes do not say. */
  fallbacks?: string[];
  /** Whether it knows triggers and WebSockets. */
  events?: boolean;
}

export type Order =
  /** Fetch and warm a release that is about to go live. */
  | { do: 'stage'; domain: string; release: string }
  /** Read the pointers again, and serve what this domain's names. */
  | { do: 'follow'; domain: string }
  | { do: 'purge'; domain: string }
  | { do: 'certificates' };

export type Outcome = { state: 'done' | 'working' | 'gone' | 'silent' } | { state: 'failed'; reason: string };

export interface ExecutorSign {
  id: string;
  node: string;
  saturated: boolean;
  /** Whether it would take a lane. */
  lane?: boolean;
  /** Whether it takes messages with calls for several domains. */
  mixed?: boolean;
}

export const SIGN_INTERVAL_MS = 1_000;

/** Subscribes to JSON messages, and ignores any that the handler cannot read. */
export function subscribeJson<T>(
  connection: NatsConnection,
  subject: string,
  handle: (value: T, respond: (answer: unknown) => void) => void,
): Subscription {
  return connection.subscribe(subject, {
    callback(error, message) {
      const respond = (answer: unknown): void => {
        if (!connection.isClosed() && !connection.isDraining()) message.respond(JSON.stringify(answer));
      };
      try {
        if (!error) handle(message.json(), respond);
      } catch {}
    },
  });
}

/** Makes a process answer roll calls and orders. */
export function obeyControl(
  connection: NatsConnection,
  id: string,
  report: (full: boolean) => Report,
  obey: (order: Order) => Promise<void>,
): Subscription[] {
  const running = new Map<string, Promise<Outcome>>();
  const start = (key: string, order: Order): Promise<Outcome> => {
    const outcome = obey(order).then(
      (): Outcome => ({ state: 'done' }),
      (error): Outcome => ({ state: 'failed', reason: error.message }),
    );
    running.set(key, outcome);
    void outcome.then(() => setTimeout(() => running.delete(key), 2 * PATIENCE_MS).unref());
    return outcome;
  };
  return [
    subscribeJson<{ full: boolean }>(connection, SUBJECT.roll, ({ full }, respond) => respond(report(full))),
    subscribeJson<{ key: string; order: Order }>(connection, SUBJECT.control(id), ({ key, order }, respond) => {
      const outcome = running.get(key) ?? start(key, order);
      void Promise.race([outcome, sleep(PATIENCE_MS, { state: 'working' }, { ref: false })]).then(respond);
    }),
  ];
}

export interface Roll {
  reports(): Promise<Report[]>;
}

/** Asks who is there, and waits longer for `expected` nodes. Late answers still count the next time `reports` is awaited. */
export function callRoll(connection: NatsConnection, full = false, expected?: Promise<string[]>): Roll {
  const heard = new Map<string, Report>();
  const inbox = createInbox(SUBJECT.answers);
  subscribeJson<Report>(connection, inbox, (report) => isProcessId(report.id) && heard.set(report.id, report));
  connection.publish(SUBJECT.roll, JSON.stringify({ full }), { reply: inbox });
  const wait = async (): Promise<void> => {
    await connection.flush();
    const giveUpAt = performance.now() + ABSENT_NODE_MS;
    const [names = []] = await Promise.all([expected, sleep(full ? 2 * ROLL_CALL_MS : ROLL_CALL_MS)]);
    const areAllThere = (): boolean => new Set(names).isSubsetOf(new Set(heard.values().map(({ node }) => node.name)));
    // A node's processes answer at about the same time, so each pause also lets the rest of the last one's come.
    for (let isLast = areAllThere(); !isLast && performance.now() < giveUpAt; ) {
      isLast = areAllThere();
      await sleep(ROLL_CALL_MS / 2);
    }
  };
  const waited = wait().catch(() => {});
  return { reports: () => waited.then(() => [...heard.values()]) };
}

/** Resolves when the process has carried the order out, has failed to, or is not there any more. */
export async function giveOrder(connection: NatsConnection, id: string, order: Order): Promise<Outcome> {
  const payload = JSON.stringify({ key: createInbox(), order });
  const deadline = (): number => performance.now() + ORDER_TIMEOUT_MS;
  for (let silentAt = deadline(); performance.now() < silentAt; ) {
    try {
      const outcome = (
        await connection.request(SUBJECT.control(id), payload, {
          timeout: 3 * PATIENCE_MS,
          noMux: true,
          reply: createInbox(SUBJECT.answers),
        })
      ).json<Outcome>();
      if (outcome.state !== 'working') return outcome;
      silentAt = deadline();
    } catch (error) {
      if (error instanceof RequestError && error.isNoResponders()) return { state: 'gone' };
      await sleep(100);
    }
  }
  return { state: 'silent' };
}
