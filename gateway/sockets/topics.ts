import type { SocketMessage } from '../../bus/socket-orders.ts';
import { MAX_TOPICS_PER_SOCKET } from '../../config/limits.ts';
import type { ClientSocket } from './client-socket.ts';

type Broadcast = SocketMessage & { topic: string; except?: string };

/** Who has joined what, among one domain's sockets on this gateway. */
export class Topics {
  readonly #members = new Map<string, Set<ClientSocket>>();
  /** Broadcasts to one topic that came in one turn. Each socket gets them in one write. */
  #gathered: Broadcast[] = [];

  /** False if the socket has as many topics as it may. */
  join(socket: ClientSocket, topic: string): boolean {
    socket.topics ??= new Set();
    if (socket.topics.size >= MAX_TOPICS_PER_SOCKET) return socket.topics.has(topic);
    socket.topics.add(topic);
    this.#members.set(topic, (this.#members.get(topic) ?? new Set<ClientSocket>()).add(socket));
    return true;
  }

  leave(socket: ClientSocket, topic: string): void {
    const members = this.#members.get(topic);
    socket.topics?.delete(topic);
    if (members?.delete(socket) && members.size === 0) this.#members.delete(topic);
  }

  broadcast(broadcast: Broadcast): void {
    if (!this.#members.has(broadcast.topic)) return;
    if (this.#gathered[0]?.topic !== broadcast.topic) this.flush();
    if (this.#gathered.push(broadcast) === 1) setImmediate(() => this.flush());
  }

  /** Call it before anything else is done to a socket, so that the order holds. */
  flush(): void {
    const all = this.#gathered;
    if (all.length === 0) return;
    this.#gathered = [];
    const excepted = new Set(all.flatMap(({ except }) => except ?? []));
    for (const socket of this.#members.get(all[0].topic) ?? []) {
      const isExcepted = excepted.size > 0 && excepted.has(socket.origin.id);
      socket.send(isExcepted ? all.filter(({ except }) => except !== socket.origin.id) : all);
    }
  }
}
