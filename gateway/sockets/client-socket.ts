import type { SocketMessage } from '../../bus/socket-orders.ts';
import {
  MAX_SOCKET_BACKLOG_BYTES,
  MAX_SOCKET_BACKLOG_MESSAGES,
  MAX_SOCKET_BURST,
  SOCKET_MESSAGES_PER_SECOND,
} from '../../config/limits.ts';
import { type Account, UNIT } from '../../ledger/ledger.ts';
import { CLOSE, type Wire, type WireEvents } from '../http/wire.ts';
import type { Client } from '../routing/client.ts';

/** What a waiting message costs besides its bytes. */
const MESSAGE_OVERHEAD_BYTES = 256;

export interface SocketEvent extends SocketMessage {
  /** Counts the socket's events, from 1. */
  number: number;
  time: number;
  /** Only the last has one. Its bytes are the reason. */
  closeCode?: number;
}

/** What every event of a socket tells its function. */
export interface Origin {
  id: string;
  /** The function's `path`. */
  component: string;
  host: string;
  target: string;
  client: Client;
  /** What the function asked to be told again, when it accepted. */
  data?: string;
}

/** What was done to a socket during its handshake's call. */
interface Early {
  messages: SocketMessage[];
  bytes: number;
  close?: [code: number, reason: string];
  overflowed?: true;
}

export interface SocketOwner {
  /** Resolves with false if the socket has had to be closed, and its other messages need not be tried. */
  deliver(socket: ClientSocket, event: SocketEvent): Promise<boolean>;
  noteUnsent(socket: ClientSocket, bytes: number): void;
  onLimit(socket: ClientSocket, limit: string): void;
  /** Nothing can be sent to it any more. */
  onClosed(socket: ClientSocket): void;
  /** Its last event has been delivered. */
  onDone(socket: ClientSocket): void;
}

/** One client's WebSocket, from its handshake's call to its last event. Events are delivered one after another. */
export class ClientSocket implements WireEvents {
  readonly origin: Origin;
  topics: Set<string> | undefined;
  isClosed = false;
  readonly #owner: SocketOwner;
  readonly #account: Account;
  #wire: Wire | undefined;
  #early: Early | undefined = { messages: [], bytes: 0 };
  #backlog: SocketEvent[] | undefined;
  #events = 0;
  #allowance = MAX_SOCKET_BURST;
  #allowanceAt = 0;

  constructor(origin: Origin, owner: SocketOwner, account: Account) {
    this.origin = origin;
    this.#owner = owner;
    this.#account = account;
  }

  get unsentBytes(): number {
    return this.#early?.bytes ?? this.#wire?.unsentBytes() ?? 0;
  }

  /** Its function has accepted it. With no wire, the client has left meanwhile. */
  open(upgrade: (events: WireEvents) => Wire | undefined): void {
    const wire = upgrade(this);
    const { messages = [], close, overflowed } = this.#early ?? {};
    this.#early = undefined;
    this.#wire = this.isClosed ? undefined : wire;
    if (!wire) this.onClose(CLOSE.abnormal, '');
    if (overflowed) this.cutAsSlow();
    if (messages.length > 0) this.send(messages);
    if (close) this.close(...close);
  }

  /** Its function has refused it, and gets no event. */
  refuse(): void {
    this.isClosed = true;
    this.#owner.onClosed(this);
    this.#finish();
  }

  send(messages: SocketMessage[]): void {
    const early = this.#early;
    if (early && !early.close) {
      for (const { bytes, isText } of messages) {
        early.messages.push({ bytes: new Uint8Array(bytes), isText });
        early.bytes += bytes.length + MESSAGE_OVERHEAD_BYTES;
      }
    }
    const unsent = early?.bytes ?? this.#wire?.send(messages);
    if (unsent && !this.isClosed) this.#owner.noteUnsent(this, unsent);
  }

  close(code: number, reason: string): void {
    if (this.#early) this.#early.close ??= [code, reason];
    else this.#end(code, reason)?.close(code, reason);
  }

  /** A close frame would only wait behind all that the client has not read. */
  cutAsSlow(): void {
    if (this.#early) this.#early = { messages: [], bytes: 0, close: [CLOSE.policy, ''], overflowed: true };
    else if (!this.isClosed) {
      this.#owner.onLimit(this, 'socket_unsent');
      this.#end(CLOSE.policy, 'the client reads too slowly')?.cut();
    }
  }

  onMessage(message: SocketMessage): void {
    if (this.isClosed) return;
    const now = performance.now();
    const regained = ((now - this.#allowanceAt) * SOCKET_MESSAGES_PER_SECOND) / 1_000;
    this.#allowance = Math.min(MAX_SOCKET_BURST, this.#allowance + regained) - 1;
    this.#allowanceAt = now;
    const bytes = message.bytes.length + MESSAGE_OVERHEAD_BYTES;
    const hasRoom =
      (this.#backlog?.length ?? 0) < MAX_SOCKET_BACKLOG_MESSAGES &&
      this.#account.held(UNIT.socketBytes) + bytes <= MAX_SOCKET_BACKLOG_BYTES;
    if (this.#allowance < 0) this.#closeAt('socket_rate', CLOSE.policy, 'too many messages a second');
    else if (hasRoom && this.#account.take(UNIT.socketBytes, bytes)) this.#queue(message);
    else this.#closeAt('socket_backlog', CLOSE.tryLater, 'too many messages are waiting');
  }

  onClose(code: number, reason: string): void {
    if (code === CLOSE.tooLarge && !this.isClosed) this.#owner.onLimit(this, 'socket_message');
    this.#end(code, reason);
  }

  #closeAt(limit: string, code: number, reason: string): void {
    this.#owner.onLimit(this, limit);
    this.close(code, reason);
  }

  /** Returns the wire, if it was still open. */
  #end(closeCode: number, reason: string): Wire | undefined {
    if (this.isClosed) return undefined;
    const wire = this.#wire;
    this.isClosed = true;
    this.#wire = undefined;
    this.#owner.onClosed(this);
    this.#queue({ bytes: Buffer.from(reason), isText: true }, closeCode);
    return wire;
  }

  #queue({ bytes, isText }: SocketMessage, closeCode?: number): void {
    const event = { bytes, isText, closeCode, number: ++this.#events, time: Date.now() };
    if (this.#backlog) this.#backlog.push(event);
    else void this.#work([event]);
  }

  async #work(backlog: SocketEvent[]): Promise<void> {
    this.#backlog = backlog;
    let goesOn = true;
    for (let event = backlog.shift(); event; event = backlog.shift()) {
      const isLast = event.closeCode !== undefined;
      if (goesOn || isLast) goesOn = await this.#owner.deliver(this, event);
      if (isLast) this.#finish();
      else this.#account.give(UNIT.socketBytes, event.bytes.length + MESSAGE_OVERHEAD_BYTES);
    }
    this.#backlog = undefined;
  }

  #finish(): void {
    this.#account.close();
    this.#owner.onDone(this);
  }
}
