import { createSocket, type Socket as NodeSocket } from 'node:dgram';
import {
  MAX_DATAGRAM_BYTES,
  MAX_DATAGRAM_PEERS,
  MAX_QUEUED_DATAGRAMS,
  MAX_SENDING_DATAGRAMS,
  SOCKET_BUFFER_BYTES,
} from '../../../config/limits.ts';
import { GuestError, trap } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { Pollable } from '../io/poll.ts';
import { refusal } from '../logging/guest-log.ts';
import { ipOf, Socket, type SocketAddress, socketError, toSocketAddress } from './network.ts';

const OPTIONS = {
  unicastHopLimit: 64,
  receiveBufferSize: BigInt(SOCKET_BUFFER_BYTES),
  sendBufferSize: BigInt(SOCKET_BUFFER_BYTES),
};

interface Datagram {
  data: Uint8Array;
  remoteAddress?: SocketAddress;
}

const keyOf = (address: SocketAddress): string => `${ipOf(address)} ${address.val.port}`;

/** Hears only from peers that it has sent to, so a guest cannot use it to listen. */
export class UdpSocket extends Socket.withOptions(OPTIONS) {
  readonly #peers = new Set<string>();
  #socket: NodeSocket | undefined;
  #state: 'new' | 'binding' | 'bindable' | 'bound' | 'closed' = 'new';
  #error: Error | undefined;
  #remote: SocketAddress | undefined;
  readonly #received: Required<Datagram>[] = [];
  #sending = 0;

  startBind(_network: unknown, local: SocketAddress): void {
    if (this.#state !== 'new') throw new GuestError('invalid-state');
    this.checkLocal(local);
    const socket = createSocket(this.family === 'ipv4' ? { type: 'udp4' } : { type: 'udp6', ipv6Only: true });
    const settle = (error?: Error): void => {
      this.#error = error;
      if (this.#state === 'binding') this.#state = 'bindable';
      this.call.wake();
    };
    socket.on('error', settle);
    socket.on('message', (data, from) =>
      this.#arrive({ data, remoteAddress: toSocketAddress(from.address, from.port) }),
    );
    this.#socket = socket;
    this.#state = 'binding';
    socket.bind({ port: 0, exclusive: true }, settle);
  }

  finishBind(): void {
    if (this.#state !== 'bindable') throw new GuestError(this.#state === 'binding' ? 'would-block' : 'not-in-progress');
    this.#state = this.#error ? 'closed' : 'bound';
    this.#throwPending();
  }

  stream(remote: SocketAddress | undefined): [IncomingDatagramStream, OutgoingDatagramStream] {
    this.#bound();
    if (remote) this.checkRemote(remote);
    this.#remote = remote;
    this.#dequeue(Infinity);
    return [new IncomingDatagramStream(this.call, this), new OutgoingDatagramStream(this.call, this)];
  }

  localAddress(): SocketAddress {
    const { address, port } = this.#bound().address();
    return toSocketAddress(address, port);
  }

  remoteAddress(): SocketAddress {
    if (!this.#remote) throw new GuestError('invalid-state');
    return this.#remote;
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.#state !== 'binding');
  }

  get canReceive(): boolean {
    return this.#received.length > 0 || this.#error !== undefined || this.#state !== 'bound';
  }

  get sendable(): number {
    return MAX_SENDING_DATAGRAMS - this.#sending;
  }

  takeReceived(count: number): Required<Datagram>[] {
    this.#bound();
    this.#throwPending();
    return this.#dequeue(count);
  }

  sendOne({ data, remoteAddress }: Datagram): void {
    const socket = this.#bound();
    const to = remoteAddress ?? this.#remote;
    if (!to || (this.#remote && keyOf(to) !== keyOf(this.#remote))) throw new GuestError('invalid-argument');
    if (data.length > MAX_DATAGRAM_BYTES)
      throw refusal(this.call, `a datagram may have ${MAX_DATAGRAM_BYTES} bytes`, 'datagram-too-large');
    const [ip, port] = this.checkRemote(to);
    if (this.#peers.size >= MAX_DATAGRAM_PEERS && !this.#peers.has(keyOf(to)))
      throw refusal(this.call, `a UDP socket may send to ${MAX_DATAGRAM_PEERS} peers`, 'new-socket-limit');
    this.#peers.add(keyOf(to));
    this.#sending++;
    socket.send(data, port, ip, (error) => {
      this.#error ??= error ?? undefined;
      this.#sending--;
      this.call.wake();
    });
  }

  override close(): void {
    this.#state = 'closed';
    this.#dequeue(Infinity);
    // A send is handed to the system only at the next tick.
    setImmediate(() => this.#socket?.close());
    super.close();
  }

  #arrive(datagram: Required<Datagram>): void {
    const from = keyOf(datagram.remoteAddress);
    if (!this.#peers.has(from) || (this.#remote && from !== keyOf(this.#remote))) return;
    const queuedBytes = this.#received.reduce((sum, { data }) => sum + data.length, 0);
    if (this.#received.length >= MAX_QUEUED_DATAGRAMS || queuedBytes >= SOCKET_BUFFER_BYTES) return;
    if (this.#state !== 'bound' || !this.call.chargeArrival(datagram.data.length)) return;
    this.#received.push(datagram);
    this.call.wake();
  }

  #dequeue(count: number): Required<Datagram>[] {
    const datagrams = this.#received.splice(0, count);
    for (const { data } of datagrams) this.call.refund(data.length);
    return datagrams;
  }

  #throwPending(): void {
    const error = this.#error;
    this.#error = undefined;
    if (error) throw socketError(error);
  }

  #bound(): NodeSocket {
    if (this.#state !== 'bound') throw new GuestError('invalid-state');
    return this.#socket as NodeSocket;
  }
}

abstract class DatagramStream extends Resource {
  protected readonly socket: UdpSocket;

  constructor(call: GuestCall, socket: UdpSocket) {
    super(call);
    this.socket = socket;
  }
}

export class IncomingDatagramStream extends DatagramStream {
  receive(count: bigint): Required<Datagram>[] {
    return this.socket.takeReceived(Number(count));
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.socket.canReceive);
  }
}

export class OutgoingDatagramStream extends DatagramStream {
  checkSend(): bigint {
    return BigInt(this.socket.sendable);
  }

  send(datagrams: Datagram[]): bigint {
    if (datagrams.length > this.socket.sendable) throw trap('it sent more datagrams than check-send allowed');
    let sent = 0n;
    try {
      for (const datagram of datagrams) {
        this.socket.sendOne(datagram);
        sent++;
      }
    } catch (error) {
      if (sent === 0n) throw error;
    }
    return sent;
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.socket.sendable > 0);
  }
}
