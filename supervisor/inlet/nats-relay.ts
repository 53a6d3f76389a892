import { setTimeout as sleep } from 'node:timers/promises';
import { Match, type Msg, type NatsConnection } from '@nats-io/nats-core';
import { messageOf } from '../../config/errors.ts';
import { MAX_RELAYED_BYTES, MAX_RELAYED_MESSAGES } from '../../config/limits.ts';
import type { Receipt } from '../../events/queue-writer.ts';
import { SendRefusal } from '../../events/refusal.ts';
import type { Forwarder } from './forwarder.ts';
import { SENDERS_INBOX, SENDERS_SUBJECT } from './plan.ts';

/** NATS gives an MQTT message this header, with its quality of service. */
const MQTT_HEADER = 'Nmqtt-Pub';
const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;
const STATUS: Record<SendRefusal['kind'], number> = { 'no-such-queue': 404, invalid: 400, full: 429, unavailable: 503 };
/** JetStream's number for a message that could not be stored. */
const STORE_FAILED = 10_077;

/** More would only wait at JetStream, where their time runs out. */
const STORED_AT_ONCE = 256;
const DRAIN_MS = 10_000;

function forward(forwarder: Forwarder, { subject, data, headers }: Msg): Promise<Receipt> {
  const header = (name: string): string | undefined => headers?.get(name, Match.IgnoreCase) || undefined;
  const delay = header('Maki-Delay-Ms') ?? '0';
  const delayMs = /^\d+$/.test(delay) ? Number(delay) : Number.NaN;
  const message = { body: data, id: header('Nats-Msg-Id'), contentType: header('Content-Type'), delayMs };
  return forwarder.send(subject.split('.').slice(1), message, TRACEPARENT.exec(header('traceparent') ?? '')?.[0]);
}

/** Takes what NATS clients publish, and answers as JetStream would. Resolves with the function that stops it. */
export async function relayNats(connection: NatsConnection, forwarder: Forwarder): Promise<() => Promise<void>> {
  const pending = { count: 0, bytes: 0 };
  const waiting: (() => void)[] = [];
  const relay = async (message: Msg): Promise<Receipt> => {
    const bytes = message.data.length;
    if (pending.count >= MAX_RELAYED_MESSAGES || pending.bytes + bytes > MAX_RELAYED_BYTES)
      throw new SendRefusal('full', 'too many messages are on their way to the queue');
    pending.count++;
    pending.bytes += bytes;
    if (pending.count > STORED_AT_ONCE) await new Promise<void>((resolve) => waiting.push(resolve));
    return forward(forwarder, message).finally(() => {
      waiting.shift()?.();
      pending.count--;
      pending.bytes -= bytes;
    });
  };
  const take = async (message: Msg): Promise<void> => {
    const mayAnswer = message.reply?.startsWith(`${SENDERS_INBOX}.`);
    const answer = await relay(message).catch((error) => {
      if (!mayAnswer) forwarder.complain(`a message to ${message.subject} is lost: ${messageOf(error)}`);
      const code = error instanceof SendRefusal ? STATUS[error.kind] : 500;
      return { error: { code, err_code: STORE_FAILED, description: messageOf(error) } };
    });
    if (mayAnswer && !connection.isClosed()) message.respond(JSON.stringify(answer));
  };
  const subscription = connection.subscribe(`${SENDERS_SUBJECT}.>`, {
    callback(error, message) {
      // Above 0, NATS has stored it for the other relay.
      if (!error && !/^[12]$/.test(message.headers?.get(MQTT_HEADER) ?? '')) take(message).catch(() => {});
    },
  });
  await connection.flush();
  return async () => {
    await Promise.race([subscription.drain(), sleep(1_000)]);
    for (const giveUpAt = performance.now() + DRAIN_MS; pending.count > 0 && performance.now() < giveUpAt; )
      await sleep(10);
    await Promise.race([connection.flush(), sleep(1_000)]);
  };
}
