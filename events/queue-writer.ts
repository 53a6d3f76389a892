import { randomUUID } from 'node:crypto';
import { JetStreamApiError, type JetStreamClient, jetstream } from '@nats-io/jetstream';
import { type NatsConnection, headers as newHeaders } from '@nats-io/nats-core';
import { token } from '../bus/subjects.ts';
import { MAX_QUEUED_BYTES, MAX_QUEUED_MESSAGES, MIB } from '../config/limits.ts';
import { API_TIMEOUT_MS, describeFailure, isDenied } from '../sync/bucket.ts';
import { type MessageFacts, type Shelf, setFacts, subjectOf } from './layout.ts';
import { checkMessage, type NewMessage, SendRefusal } from './refusal.ts';

export interface Filing {
  shelf: Shelf;
  queue: string;
  body: Uint8Array;
  facts: MessageFacts;
  /** Of several with one key, within the duplicate window, only the first is stored. */
  key: string;
}

export interface Receipt {
  id: string;
  stream: string;
  seq: number;
  duplicate: boolean;
}

function refusalOf(error: unknown, shelf: Shelf): SendRefusal {
  if (error instanceof JetStreamApiError && /maximum (messages|bytes) exceeded/.test(error.message)) {
    const which = shelf === 'ready' ? 'messages that are ready' : 'delayed messages and dead letters';
    const most = `${MAX_QUEUED_MESSAGES} ${which}, of ${MAX_QUEUED_BYTES / MIB} MB in all`;
    return new SendRefusal('full', `the queue is full: a domain may hold ${most}`);
  }
  const cause = isDenied(error) ? 'this NATS user may not write to queues' : describeFailure(error);
  return new SendRefusal('unavailable', `JetStream has not confirmed the message: ${cause}`);
}

/** Stores messages in one domain's queues. Its methods reject with a `SendRefusal`. */
export class QueueWriter {
  readonly #client: JetStreamClient;
  readonly #domain: string;

  constructor(connection: NatsConnection, domain: string, timeoutMs = API_TIMEOUT_MS) {
    this.#client = jetstream(connection, { timeout: timeoutMs });
    this.#domain = domain;
  }

  /** The caller has made sure that there is such a queue. */
  async send(queue: string, message: NewMessage, traceparent?: string): Promise<Receipt> {
    checkMessage(message);
    const { body, contentType, subject, id = randomUUID(), delayMs } = message;
    const time = Date.now();
    const facts = { id, time, due: delayMs ? time + delayMs : undefined, contentType, subject, traceparent };
    return this.file({ shelf: delayMs ? 'delayed' : 'ready', queue, body, facts, key: `${queue}.${token(id)}` });
  }

  async file({ shelf, queue, body, facts, key }: Filing): Promise<Receipt> {
    const headers = newHeaders();
    setFacts(headers, facts);
    try {
      const subject = subjectOf(this.#domain, shelf, queue);
      const { stream, seq, duplicate } = await this.#client.publish(subject, body, { headers, msgID: key });
      return { id: facts.id, stream, seq, duplicate };
    } catch (error) {
      throw refusalOf(error, shelf);
    }
  }
}
