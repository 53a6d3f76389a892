import { MAX_UNSENT_SOCKET_BYTES } from '../../config/limits.ts';
import { type Account, UNIT } from '../../ledger/ledger.ts';
import type { ClientSocket } from './client-socket.ts';

const RECOUNT_MS = 1_000;
/** When there is no room, this part of what is held goes, so that not every send has to count anew. */
const FREED_PART = 0.25;

/** What one domain's sockets hold for clients that have yet to read it. The slowest readers make room for the others. */
export class UnsentBytes {
  readonly #account: Account;
  /** As last seen. Clients may have read some since. */
  readonly #held = new Map<ClientSocket, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(account: Account) {
    this.#account = account;
  }

  note(socket: ClientSocket, bytes: number): void {
    this.forget(socket);
    const take = (): boolean => this.#account.take(UNIT.unsentBytes, bytes);
    if (bytes > MAX_UNSENT_SOCKET_BYTES || !(take() || (this.#makeRoom(bytes) && take()))) {
      socket.cutAsSlow();
      return;
    }
    this.#held.set(socket, bytes);
    this.#timer ??= setInterval(() => this.#recount(), RECOUNT_MS).unref();
  }

  forget(socket: ClientSocket): void {
    this.#account.give(UNIT.unsentBytes, this.#held.get(socket) ?? 0);
    this.#held.delete(socket);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#account.close();
  }

  /** Closes only sockets that hold at least as much as the one in need. */
  #makeRoom(bytes: number): true {
    const goal = (1 - FREED_PART) * this.#account.held(UNIT.unsentBytes);
    this.#recount();
    for (const [socket, held] of [...this.#held].sort(([, a], [, b]) => b - a)) {
      if (held < bytes || this.#account.held(UNIT.unsentBytes) <= goal) break;
      this.forget(socket);
      socket.cutAsSlow();
    }
    return true;
  }

  #recount(): void {
    for (const [socket, before] of this.#held) {
      const now = Math.min(before, socket.unsentBytes);
      this.#account.give(UNIT.unsentBytes, before - now);
      if (now > 0) this.#held.set(socket, now);
      else this.#held.delete(socket);
    }
    if (this.#held.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
