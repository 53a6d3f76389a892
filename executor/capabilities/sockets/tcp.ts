import { connect, type Socket as NodeSocket } from 'node:net';
import { SOCKET_BUFFER_BYTES } from '../../../config/limits.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { NetworkInflow } from '../io/network-inflow.ts';
import { Pollable } from '../io/poll.ts';
import { type ByteSink, InputStream, OutputStream, type StreamEnd } from '../io/streams.ts';
import { Socket, type SocketAddress, socketError, toSocketAddress } from './network.ts';

const SECOND = 1_000_000_000n;

const OPTIONS = {
  listenBacklogSize: 128n,
  keepAliveEnabled: false,
  keepAliveIdleTime: 7_200n * SECOND,
  keepAliveInterval: 75n * SECOND,
  keepAliveCount: 9,
  hopLimit: 64,
  receiveBufferSize: BigInt(SOCKET_BUFFER_BYTES),
  sendBufferSize: BigInt(SOCKET_BUFFER_BYTES),
};

type State = 'new' | 'binding' | 'connecting' | 'connected' | 'closed';

export class TcpSocket extends Socket.withOptions(OPTIONS) {
  readonly #inflow = new NetworkInflow(this.call);
  #state: State = 'new';
  #socket: NodeSocket | undefined;
  #error: Error | undefined;
  #writeEnd: StreamEnd | undefined;

  startBind(_network: unknown, local: SocketAddress): void {
    this.#expect('new');
    this.checkLocal(local);
    this.#state = 'binding';
  }

  finishBind(): void {
    if (this.#state !== 'binding') throw new GuestError('not-in-progress');
    this.#state = 'new';
  }

  startConnect(_network: unknown, remote: SocketAddress): void {
    this.#expect('new');
    const [host, port] = this.checkRemote(remote);
    const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
    const inflow = this.#inflow;
    socket.on('connect', this.call.wake);
    socket.on('data', (bytes) => {
      inflow.push(bytes);
      if (inflow.size >= SOCKET_BUFFER_BYTES) socket.pause();
    });
    socket.on('end', () => inflow.finish());
    socket.on('error', (error) => {
      this.#error = error;
      this.#writeEnd ??= { message: error.message };
      inflow.finish({ message: error.message });
    });
    inflow.onRead = () => {
      if (inflow.size < SOCKET_BUFFER_BYTES) socket.resume();
    };
    this.#socket = socket;
    this.#state = 'connecting';
  }

  finishConnect(): [InputStream, OutputStream] {
    if (this.#state !== 'connecting' || !this.#socket) throw new GuestError('not-in-progress');
    if (this.#error) {
      this.#state = 'closed';
      throw socketError(this.#error);
    }
    if (this.#socket.connecting) throw new GuestError('would-block');
    this.#state = 'connected';
    return [new InputStream(this.call, this.#inflow), new OutputStream(this.call, this.#sink(this.#socket))];
  }

  localAddress(): SocketAddress {
    const { localAddress, localPort } = this.#connected();
    if (!localAddress || !localPort) throw new GuestError('invalid-state');
    return toSocketAddress(localAddress, localPort);
  }

  remoteAddress(): SocketAddress {
    const { remoteAddress, remotePort } = this.#connected();
    if (!remoteAddress || !remotePort) throw new GuestError('invalid-state');
    return toSocketAddress(remoteAddress, remotePort);
  }

  shutdown(direction: 'receive' | 'send' | 'both'): void {
    const socket = this.#connected();
    if (direction !== 'send') this.#inflow.finish();
    if (direction === 'receive') return;
    this.#writeEnd ??= 'closed';
    socket.end();
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.#error !== undefined || !this.#socket?.connecting);
  }

  startListen(): never {
    throw new GuestError('access-denied');
  }

  finishListen(): never {
    throw new GuestError('not-in-progress');
  }

  accept(): never {
    throw new GuestError('invalid-state');
  }

  isListening(): boolean {
    return false;
  }

  override close(): void {
    this.#socket?.destroy();
    this.#writeEnd ??= 'closed';
    this.#inflow.finish();
    this.#inflow.dropUnread();
    super.close();
  }

  #sink(socket: NodeSocket): ByteSink {
    return {
      capacity: () => this.#writeEnd ?? Math.max(0, SOCKET_BUFFER_BYTES - socket.writableLength),
      isFlushed: () => socket.writableLength === 0,
      write: (bytes) => this.#writeEnd ?? void socket.write(bytes, this.call.wake),
    };
  }

  #expect(state: State): void {
    if (this.#state !== state) throw new GuestError('invalid-state');
  }

  #connected(): NodeSocket {
    this.#expect('connected');
    return this.#socket as NodeSocket;
  }
}
