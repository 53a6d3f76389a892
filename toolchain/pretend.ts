// Events and sends for a component that runs with no bus.

import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { type HeaderList, headerValue, withoutHeaders } from '../bus/headers.ts';
import { newSocketId, type SocketOrder } from '../bus/socket-orders.ts';
import { newProcessId } from '../bus/subjects.ts';
import { UserError } from '../config/errors.ts';
import { KIB, MAX_INVOKED_BODY_BYTES } from '../config/limits.ts';
import { QUEUE_NAME } from '../config/project.ts';
import { EVENT_HEADER, eventHeaders, SOCKET_CONTENT_TYPE } from '../events/envelope.ts';
import { type NewMessage, SendRefusal } from '../events/refusal.ts';
import type { Outlets } from '../executor/capabilities/events/outlets.ts';

export type PretendedEvent = { cron: string } | { queue: string } | { socket: 'open' | 'message' | 'close' };

/** Something that a guest has sent. */
export type Sent = ({ do: 'queue'; queue: string } & NewMessage) | SocketOrder;

const NORMAL_CLOSE = '1000';

/** Adds the headers that the event would have, but for those that are `given`. `path` is where a socket was opened. */
export function headersOfEvent(event: PretendedEvent, body: Uint8Array, path: string, given: HeaderList): HeaderList {
  const common = { host: 'localhost', id: randomUUID(), time: Date.now(), attempt: 1, bodyBytes: body.length };
  const socket = newSocketId(newProcessId());
  let usual: HeaderList;
  if ('cron' in event) usual = eventHeaders({ ...common, type: 'cron', subject: event.cron });
  else if ('queue' in event) {
    if (!QUEUE_NAME.pattern.test(event.queue)) throw new UserError(`a queue's name has ${QUEUE_NAME.wanted}.`);
    usual = eventHeaders({ ...common, type: 'queue', source: event.queue });
  } else if (event.socket === 'open') usual = [EVENT_HEADER.socket, socket];
  else {
    const contentType = SOCKET_CONTENT_TYPE[isUtf8(body) ? 'text' : 'binary'];
    usual = eventHeaders({ ...common, type: `socket.${event.socket}`, source: socket, subject: path, contentType });
    if (event.socket === 'close') usual.push(EVENT_HEADER.closeCode, NORMAL_CLOSE);
  }
  return [...given, ...withoutHeaders(usual, (name) => headerValue(given, name) !== undefined)];
}

/** Takes whatever is sent, and passes nothing on. */
export function recordingOutlets(queues: string[] | undefined, all: Sent[]): Outlets {
  let room = MAX_INVOKED_BODY_BYTES;
  const record = (sent: Sent): void => {
    room -= KIB + ('body' in sent ? sent.body.length : 'bytes' in sent ? sent.bytes.length : 0);
    if (room < 0) throw new SendRefusal('full', `it has sent more than ${MAX_INVOKED_BODY_BYTES} bytes`);
    all.push(sent);
  };
  return {
    queues,
    send: async (queue, message) => record({ do: 'queue', queue, ...message }),
    async order(order) {
      record(order);
      return 'done';
    },
  };
}
