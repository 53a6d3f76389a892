import { type Bus, isNoResponders } from '../../bus/connect.ts';
import { encodeOrder, gatewayOfSocket, type SocketAnswer, type SocketOrder } from '../../bus/socket-orders.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { MAX_UNCONFIRMED_ORDER_BYTES, MAX_UNCONFIRMED_ORDERS, SOCKET_ORDER_MS } from '../../config/limits.ts';
import { SendRefusal } from '../../events/refusal.ts';

/** One domain's orders that no gateway has answered yet, and who waits for there to be fewer. */
interface Unconfirmed {
  count: number;
  bytes: number;
  waiting: (() => void)[];
}

/** Takes guests' orders to gateways, no faster than those carry them out. */
export class SocketOrders {
  readonly #bus: Bus;
  readonly #inbox: string;
  readonly #pending = new Map<number, (answer: SocketAnswer | undefined) => void>();
  readonly #byDomain = new Map<string, Unconfirmed>();
  #lastId = 0;
  #isDenied = false;

  constructor(bus: Bus, executor: string) {
    this.#bus = bus;
    this.#inbox = SUBJECT.socketAnswers(executor);
    bus.connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => {
        this.#isDenied ||= error !== null;
        if (error) return;
        const settle = this.#pending.get(Number(message.subject.slice(this.#inbox.length + 1)));
        settle?.(isNoResponders(message) ? 'closed' : (message.string() as SocketAnswer));
      },
    });
  }

  /** A broadcast is done once it has left. Rejects with a `SendRefusal`. */
  async give(domain: string, order: SocketOrder): Promise<SocketAnswer> {
    const isBroadcast = order.do === 'broadcast';
    if (isBroadcast && !gatewayOfSocket(order.except ?? '')) order.except = undefined;
    const gateway = isBroadcast ? undefined : gatewayOfSocket(order.socket);
    if (!isBroadcast && !gateway) throw new SendRefusal('invalid', 'that is not the id of a socket');
    const ahead = this.#byDomain.get(domain) ?? { count: 0, bytes: 0, waiting: [] };
    this.#byDomain.set(domain, ahead);
    const giveUpAt = performance.now() + SOCKET_ORDER_MS;
    while (ahead.count >= MAX_UNCONFIRMED_ORDERS || ahead.bytes >= MAX_UNCONFIRMED_ORDER_BYTES) {
      await new Promise<void>((resolve) => ahead.waiting.push(resolve));
      if (performance.now() < giveUpAt) continue;
      ahead.waiting.shift()?.();
      throw new SendRefusal('full', 'the domain sends to its sockets faster than the gateways can');
    }
    if (!this.#bus.up) throw new SendRefusal('unavailable', 'NATS is out of reach');
    const answering = this.#publish(SUBJECT.sockets(domain, gateway), encodeOrder(order), ahead);
    const answer = isBroadcast ? 'done' : await answering;
    if (this.#isDenied) throw new SendRefusal('unavailable', "NATS's permissions are those of an earlier Maki");
    if (!answer) throw new SendRefusal('unavailable', "the socket's gateway does not answer");
    return answer;
  }

  #publish(subject: string, bytes: Uint8Array, ahead: Unconfirmed): Promise<SocketAnswer | undefined> {
    const [id, size, { connection }] = [++this.#lastId, bytes.length, this.#bus];
    if (size > (connection.info?.max_payload ?? Infinity))
      throw new SendRefusal('invalid', "the message is larger than NATS's max_payload");
    connection.publish(subject, bytes, { reply: `${this.#inbox}.${id}` });
    ahead.count++;
    ahead.bytes += size;
    return new Promise((resolve) => {
      const settle = (answer?: SocketAnswer): void => {
        clearTimeout(timer);
        this.#pending.delete(id);
        ahead.count--;
        ahead.bytes -= size;
        for (const resume of ahead.waiting.splice(0, MAX_UNCONFIRMED_ORDERS - ahead.count)) resume();
        resolve(answer);
      };
      const timer = setTimeout(settle, SOCKET_ORDER_MS);
      this.#pending.set(id, settle);
    });
  }
}
