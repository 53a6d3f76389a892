// MQTT cannot refuse a message. But NATS stores one of QoS 1 or 2 before it acknowledges that, and ends the connection
// if it cannot. So a message waits in NATS's store until its queue takes it, and a device is refused once that is full.
import { setTimeout as sleep } from 'node:timers/promises';
import { AckPolicy, DiscardPolicy, type JsMsg, jetstream, RetentionPolicy } from '@nats-io/jetstream';
import { type NatsConnection, nanos } from '@nats-io/nats-core';
import { messageOf } from '../../config/errors.ts';
import { MAX_MQTT_BACKLOG_BYTES } from '../../config/limits.ts';
import { SendRefusal } from '../../events/refusal.ts';
import { managerOf, orIfMissing } from '../../sync/bucket.ts';
import type { Forwarder } from './forwarder.ts';
import { SENDERS_SUBJECT } from './plan.ts';

/** As NATS names them. It takes a stream of this name as it finds it. */
const [STREAM, PREFIX] = ['$MQTT_msgs', '$MQTT.msgs'];
const CONSUMER = 'maki';
const RETRY_MS = 1_000;
const ACK_WAIT_MS = 10_000;

export async function prepareMqtt(connection: NatsConnection): Promise<void> {
  const { streams, consumers } = await managerOf(connection);
  const limits = { retention: RetentionPolicy.Interest, discard: DiscardPolicy.New, max_bytes: MAX_MQTT_BACKLOG_BYTES };
  if (!(await orIfMissing(streams.info(STREAM), undefined)))
    await streams.add({ name: STREAM, subjects: [`${PREFIX}.>`], ...limits });
  await consumers.add(STREAM, {
    durable_name: CONSUMER,
    filter_subject: `${PREFIX}.${SENDERS_SUBJECT}.>`,
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(ACK_WAIT_MS),
    // One at a time keeps their order.
    max_ack_pending: 1,
  });
}

/** Resolves with the function that stops it. */
export async function relayMqtt(connection: NatsConnection, forwarder: Forwarder): Promise<() => Promise<void>> {
  const messages = await (await jetstream(connection).consumers.get(STREAM, CONSUMER)).consume();
  let isStopped = false;
  const relay = async (message: JsMsg): Promise<void> => {
    const path = message.subject.slice(`${PREFIX}.${SENDERS_SUBJECT}.`.length).split('.');
    const id = `mqtt-${message.seq}-${message.info.timestampNanos}`;
    for (; !isStopped; await sleep(RETRY_MS)) {
      try {
        await forwarder.send(path, { body: message.data, id });
        return message.ack();
      } catch (error) {
        const isFinal = error instanceof SendRefusal && (error.kind === 'invalid' || error.kind === 'no-such-queue');
        forwarder.complain(`an MQTT message for ${path[0]} ${isFinal ? 'is dropped' : 'waits'}: ${messageOf(error)}`);
        if (isFinal) return message.ack();
        message.working();
      }
    }
    message.nak();
  };
  const running = (async () => {
    for await (const message of messages) await relay(message);
  })().catch((error) => forwarder.complain(`MQTT messages are no longer passed on: ${messageOf(error)}`));
  return async () => {
    isStopped = true;
    messages.stop();
    await running;
    await Promise.race([connection.flush(), sleep(RETRY_MS)]);
  };
}
