// Where a domain's queues are in JetStream, and what a stored message holds. docs/storage.md describes both.
import type { MsgHdrs } from '@nats-io/nats-core';
import { token } from '../bus/subjects.ts';

/** A message is `ready` for its function, `delayed` until it is due, or `dead`. */
export type Shelf = 'ready' | 'delayed' | 'dead';

/** The consumer that moves delayed messages on when they are due. No queue has such a name. */
export const DELAYS_CONSUMER = '=delays';

/** Ready messages have a stream of their own, so that those which must wait can never keep each other from moving on. */
export function streamOf(domain: string, shelf: Shelf): string {
  return `maki-${shelf === 'ready' ? 'queues' : 'aside'}-${token(domain)}`;
}

/** `queue` may be `*`. */
export function subjectOf(domain: string, shelf: Shelf, queue: string): string {
  return `maki.queue.${token(domain)}.${shelf}.${queue}`;
}

export const queueIn = (subject: string): string => subject.slice(subject.lastIndexOf('.') + 1);

export interface MessageFacts {
  id: string;
  /** When it was sent, and when it may go on, in milliseconds since 1970. */
  time: number;
  due?: number;
  contentType?: string;
  subject?: string;
  traceparent?: string;
  /** The attempts that failed before it was stored here, and why the last one did. */
  attempts?: number;
  reason?: string;
}

/** Holds the facts as JSON in ASCII. The number is the version of that format. */
const FACTS_HEADER = 'Maki-Message-1';

/** A date cannot hold a later one. */
const LAST_TIME = 8.64e15;

export function setFacts(headers: MsgHdrs, facts: MessageFacts): void {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  headers.set(FACTS_HEADER, JSON.stringify(facts).replace(/[^ -~]/g, escaped));
}

/** An operator may have put a message into the stream by hand, with none. */
export function factsOf(headers: MsgHdrs | undefined): MessageFacts | undefined {
  try {
    const facts = JSON.parse(headers?.get(FACTS_HEADER) ?? '');
    if (typeof facts.id === 'string' && Number.isInteger(facts.time) && facts.time >= 0 && facts.time < LAST_TIME)
      return facts;
  } catch {}
  return undefined;
}
