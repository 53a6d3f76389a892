import type { SocketMessage, SocketOrder } from '../../../bus/socket-orders.ts';
import { MAX_SOCKET_MESSAGE_BYTES, MAX_TOPIC_BYTES, MAX_TOPICS_PER_SOCKET } from '../../../config/limits.ts';
import { checkSize, SendRefusal } from '../../../events/refusal.ts';
import type { GuestCall } from '../guest-call.ts';
import { sending } from './sending.ts';

type Data = { tag: 'text'; val: string } | { tag: 'binary'; val: Uint8Array };

/** What a close frame has room for. */
const MAX_REASON_BYTES = 123;
const SENDABLE_CODE = /^(100[0-37-9]|101[0-4]|[34]\d{3})$/;

const messageOf = ({ tag, val }: Data): SocketMessage =>
  tag === 'text' ? { bytes: Buffer.from(val), isText: true } : { bytes: val, isText: false };

function check(order: SocketOrder): void {
  if ('bytes' in order) checkSize('the message', order.bytes.length, MAX_SOCKET_MESSAGE_BYTES);
  if ('topic' in order) checkSize('the topic', Buffer.byteLength(order.topic), MAX_TOPIC_BYTES);
  if (order.do !== 'close') return;
  checkSize('the reason', Buffer.byteLength(order.reason), MAX_REASON_BYTES);
  if (!SENDABLE_CODE.test(String(order.code)))
    throw new SendRefusal('invalid', `a socket cannot be closed with ${order.code}. Use 1000, or 3000 to 4999`);
}

function give(call: GuestCall, order: SocketOrder): Promise<boolean> {
  return sending(call, 'bytes' in order ? order.bytes.length : 0, async (outlets) => {
    check(order);
    const answer = await outlets.order(order);
    if (answer === 'full') throw new SendRefusal('full', `a socket may join ${MAX_TOPICS_PER_SOCKET} topics`);
    return answer === 'done';
  });
}

export const sockets = {
  send: (call: GuestCall, socket: string, data: Data): Promise<boolean> =>
    give(call, { do: 'send', socket, ...messageOf(data) }),
  close: (call: GuestCall, socket: string, code: number, reason: string): Promise<boolean> =>
    give(call, { do: 'close', socket, code, reason }),
  join: (call: GuestCall, socket: string, topic: string): Promise<boolean> => give(call, { do: 'join', socket, topic }),
  leave: (call: GuestCall, socket: string, topic: string): Promise<boolean> =>
    give(call, { do: 'leave', socket, topic }),
  broadcast: (call: GuestCall, topic: string, data: Data, except: string | undefined): Promise<unknown> =>
    give(call, { do: 'broadcast', topic, except, ...messageOf(data) }),
};
