import { MAX_MESSAGES_AT_ONCE, MAX_MESSAGES_PER_CALL } from '../../../config/limits.ts';
import { checkMessage, checkQueue, type NewMessage, SendRefusal } from '../../../events/refusal.ts';
import type { GuestCall } from '../guest-call.ts';
import { OutboundTrace } from '../http/outbound-trace.ts';
import { sending } from './sending.ts';

class SentMessages {
  count = 0;
}

function sendMany(call: GuestCall, queue: string, messages: NewMessage[]): Promise<void> {
  const bytes = messages.reduce((sum, { body }) => sum + body.length, 0);
  return sending(call, bytes, async (outlets) => {
    const sent = call.state(SentMessages);
    if (outlets.queues) checkQueue(queue, outlets.queues);
    if (messages.length > MAX_MESSAGES_AT_ONCE)
      throw new SendRefusal(
        'invalid',
        `${messages.length} messages are sent at once, but the limit is ${MAX_MESSAGES_AT_ONCE}`,
      );
    if (sent.count + messages.length > MAX_MESSAGES_PER_CALL)
      throw new SendRefusal('invalid', `a call may send ${MAX_MESSAGES_PER_CALL} messages`);
    for (const message of messages) checkMessage(message);
    sent.count += messages.length;
    const { traceparent } = call.state(OutboundTrace);
    const results = await Promise.allSettled(messages.map((message) => outlets.send(queue, message, traceparent)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  });
}

export const queues = {
  send: (call: GuestCall, queue: string, message: NewMessage): Promise<void> => sendMany(call, queue, [message]),
  sendMany,
};
