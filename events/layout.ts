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

/** Holds the facts as JSON in base64. The number is the version of that format. */
const FACTS_HEADER = 'Maki-Message-1';

export function setFacts(headers: MsgHdrs, facts: MessageFacts): void {
  headers.set(FACTS_HEADER, Buffer.from(JSON.stringify(facts)).toString('base64'));
}

/** An operator may have put a message into the stream by hand, with none. */
export function factsOf(headers: MsgHdrs | undefined, sequence: number, storedAt: number): MessageFacts {
  try {
    const facts = JSON.parse(Buffer.from(headers?.get(FACTS_HEADER) ?? '', 'base64').toString());
    if (typeof facts.id === 'string' && Number.isFinite(facts.time)) return facts;
  } catch {}
  return { id: String(sequence), time: storedAt };
}
