import { isFieldValue } from '../bus/headers.ts';
import { UserError } from '../config/errors.ts';
import { MAX_DELAY_MS, MAX_MESSAGE_BYTES, MAX_MESSAGE_LABEL_BYTES } from '../config/limits.ts';

/** Why something was not sent. The message is for the sender. */
export class SendRefusal extends UserError {
  readonly kind: 'no-such-queue' | 'full' | 'invalid' | 'unavailable';

  constructor(kind: SendRefusal['kind'], message: string) {
    super(message);
    this.kind = kind;
  }
}

export interface NewMessage {
  body: Uint8Array;
  contentType?: string;
  id?: string;
  delayMs?: number;
  /** What follows the queue's name in a sender's subject or topic. */
  subject?: string;
}

export function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes > limit) throw new SendRefusal('invalid', `${what} has ${bytes} bytes, but the limit is ${limit}`);
}

export function checkQueue(queue: string, known: readonly string[]): void {
  if (known.includes(queue)) return;
  const hint = known.length > 0 ? `Its queues: ${known.join(', ')}` : 'Name one in [[domain.triggers]]';
  throw new SendRefusal('no-such-queue', `the domain has no queue ${JSON.stringify(queue.slice(0, 100))}. ${hint}`);
}

export function checkMessage({ body, contentType, id, subject, delayMs = 0 }: NewMessage): void {
  checkSize('the message', body.length, MAX_MESSAGE_BYTES);
  checkSize('the id', Buffer.byteLength(id ?? ''), MAX_MESSAGE_LABEL_BYTES);
  checkSize('the content type', Buffer.byteLength(contentType ?? ''), MAX_MESSAGE_LABEL_BYTES);
  checkSize('the subject', Buffer.byteLength(subject ?? ''), MAX_MESSAGE_LABEL_BYTES);
  if (id === '') throw new SendRefusal('invalid', 'the id is empty');
  if (!isFieldValue(contentType ?? '')) throw new SendRefusal('invalid', 'the content type has a control character');
  if (!Number.isInteger(delayMs) || delayMs < 0 || delayMs > MAX_DELAY_MS)
    throw new SendRefusal('invalid', `the delay must be a whole number of milliseconds from 0 to ${MAX_DELAY_MS}`);
}
