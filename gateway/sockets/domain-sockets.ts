import type { NatsConnection, Subscription } from '@nats-io/nats-core';
import { decodeOrder, type SocketAnswer, type SocketOrder } from '../../bus/socket-orders.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import type { Account, Ledger } from '../../ledger/ledger.ts';
import { ClientSocket, type Origin, type SocketEvent, type SocketOwner } from './client-socket.ts';
import type { SocketCalls } from './socket-calls.ts';
import { Topics } from './topics.ts';
import { UnsentBytes } from './unsent.ts';

export interface DomainSocketsOptions {
  domain: string;
  gateway: string;
  connection: NatsConnection;
  ledger: Ledger;
  calls: SocketCalls;
  onLimit(component: string, limit: string): void;
  /** Its last socket is done, and it takes no more. */
  onEmpty(): void;
}

/** One domain's sockets on this gateway. Orders come on the domain's own subjects, so no other domain reaches them. */
export class DomainSockets implements SocketOwner {
  readonly all = new Map<string, ClientSocket>();
  readonly #options: DomainSocketsOptions;
  readonly #topics = new Topics();
  readonly #unsent: UnsentBytes;
  readonly #subscriptions: Subscription[];

  constructor(options: DomainSocketsOptions) {
    const { domain, gateway, connection, ledger } = options;
    this.#options = options;
    this.#unsent = new UnsentBytes(ledger.open(domain));
    this.#subscriptions = [SUBJECT.sockets(domain), SUBJECT.sockets(domain, gateway)].map((subject) =>
      connection.subscribe(subject, {
        callback: (error, message) => {
          const order = error ? undefined : decodeOrder(message.data);
          if (order) message.respond(this.#obey(order));
        },
      }),
    );
  }

  add(origin: Origin, account: Account): ClientSocket {
    const socket = new ClientSocket(origin, this, account);
    this.all.set(origin.id, socket);
    return socket;
  }

  async deliver(socket: ClientSocket, event: SocketEvent): Promise<boolean> {
    const { reply, close } = await this.#options.calls.deliver(this.#options.domain, socket.origin, event);
    if (reply || close) this.#topics.flush();
    if (reply) socket.send([reply]);
    if (close) socket.close(...close);
    return !close;
  }

  /** Closes the sockets that `isLeaving` picks, after what has been broadcast to them. */
  closeAll(code: number, reason: string, isLeaving = (_socket: ClientSocket): boolean => true): void {
    this.#topics.flush();
    for (const socket of this.all.values()) if (isLeaving(socket)) socket.close(code, reason);
  }

  noteUnsent(socket: ClientSocket, bytes: number): void {
    this.#unsent.note(socket, bytes);
  }

  onLimit({ origin }: ClientSocket, limit: string): void {
    this.#options.onLimit(origin.component, limit);
  }

  onClosed(socket: ClientSocket): void {
    for (const topic of socket.topics ?? []) this.#topics.leave(socket, topic);
    this.#unsent.forget(socket);
  }

  onDone({ origin }: ClientSocket): void {
    this.all.delete(origin.id);
    if (this.all.size > 0) return;
    for (const subscription of this.#subscriptions) subscription.unsubscribe();
    this.#unsent.close();
    this.#options.onEmpty();
  }

  #obey(order: SocketOrder): SocketAnswer {
    if (order.do === 'broadcast') {
      this.#topics.broadcast(order);
      return 'done';
    }
    this.#topics.flush();
    const socket = this.all.get(order.socket);
    if (!socket || socket.isClosed) return 'closed';
    if (order.do === 'send') socket.send([order]);
    else if (order.do === 'close') socket.close(order.code, order.reason);
    else if (order.do === 'leave') this.#topics.leave(socket, order.topic);
    else if (order.do === 'join' && !this.#topics.join(socket, order.topic)) return 'full';
    return 'done';
  }
}
