import { randomBytes, timingSafeEqual } from 'node:crypto';
import { createServer, Socket } from 'node:net';
import { LANE_OFFER_MS, MAX_LANE_BACKLOG_BYTES } from '../config/limits.ts';
import { copyToPassOn, dispose } from '../system/recycling.ts';
import type { LaneOffer, StreamFrame } from './frames.ts';
import { encodeHead, LANE_VERSION, LaneDecoder } from './lane-format.ts';

const SECRET_BYTES = 16;
/** Connections to one offer at a time. Any process of the machine can make one. */
const MAX_STRANGERS = 8;
const READ_BYTES = 256 * 1024;

/** All lanes of a process read into this. */
let readBuffer: Buffer | undefined;

export interface LaneEvents {
  onOpen(lane: Lane): void;
  /** It may keep the bytes of a data frame. */
  onFrame(frame: StreamFrame): void;
  /** Only for a lane that was open. */
  onClose(lane: Lane): void;
}

/** A Unix socket between a gateway and an executor of one machine, which carries the frames of bodies beside NATS. */
export class Lane {
  readonly #socket: Socket;
  readonly #events: LaneEvents;
  readonly #decoder: LaneDecoder;
  /** What the other end must send first, to show that it knows the offer. */
  readonly #password: Uint8Array;
  #heard = Buffer.alloc(0);
  #open = false;

  /** `handle` is that of an accepted socket, which Node cannot otherwise give a buffer to read into. */
  private constructor(handle: unknown, password: Uint8Array, events: LaneEvents) {
    readBuffer ??= Buffer.allocUnsafeSlow(READ_BYTES);
    const buffer = readBuffer;
    const onread = { buffer, callback: (length: number) => this.#onRead(buffer.subarray(0, length)) };
    this.#socket = new Socket({ handle, onread } as object);
    this.#password = password;
    this.#events = events;
    this.#decoder = new LaneDecoder((frame) =>
      events.onFrame(frame.type === 'data' ? { ...frame, bytes: copyToPassOn(frame.bytes) } : frame),
    );
    this.#socket.on('error', () => {}).on('close', () => this.#open && events.onClose(this));
    setTimeout(() => this.#open || this.close(), LANE_OFFER_MS).unref();
  }

  /** Listens for one executor, which learns of it over NATS. A socket with no file is found only in its own network namespace. */
  static offer(events: LaneEvents): LaneOffer {
    const [gatewaySecret, executorSecret] = [randomBytes(SECRET_BYTES), randomBytes(SECRET_BYTES)];
    const name = randomBytes(SECRET_BYTES).toString('hex');
    const onOpen = (lane: Lane): void => {
      server.close();
      lane.#socket.write(gatewaySecret);
      events.onOpen(lane);
    };
    let strangers = 0;
    const server = createServer({ pauseOnConnect: true }, (accepted) => {
      if (strangers >= MAX_STRANGERS) return void accepted.destroy();
      const holder = accepted as unknown as { _handle: unknown };
      const handle = holder._handle;
      holder._handle = null;
      accepted.destroy();
      strangers++;
      new Lane(handle, executorSecret, { ...events, onOpen }).#socket.on('close', () => strangers--);
    });
    server
      .on('error', () => {})
      .listen(pathOf(name))
      .unref();
    setTimeout(() => server.close(), LANE_OFFER_MS).unref();
    return { type: 'lane', version: LANE_VERSION, name, gatewaySecret, executorSecret };
  }

  /** Nothing comes of it if the gateway is on another machine. */
  static accept(offer: LaneOffer, events: LaneEvents): void {
    if (offer.version !== LANE_VERSION) return;
    const lane = new Lane(undefined, Buffer.from(offer.gatewaySecret), events);
    lane.#socket.connect(pathOf(offer.name)).write(Buffer.from(offer.executorSecret));
  }

  /** Whether another body may begin on it. */
  get hasRoom(): boolean {
    return this.#socket.writableLength < MAX_LANE_BACKLOG_BYTES;
  }

  get isFlushed(): boolean {
    return this.#socket.writableLength === 0;
  }

  /** Frames that are sent in one go leave in one system call. */
  send(frame: StreamFrame): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(this.#uncork);
    }
    socket.write(encodeHead(frame));
    if (frame.type === 'data') socket.write(frame.bytes, () => dispose(frame.bytes));
  }

  get isClosed(): boolean {
    return !this.#socket.writable;
  }

  close(): void {
    this.#socket.destroy();
  }

  readonly #uncork = (): void => this.#socket.uncork();

  #onRead(bytes: Buffer): boolean {
    const frames = this.#open ? bytes : this.#checkPassword(bytes);
    if (frames && !this.#decoder.read(frames)) this.close();
    return true;
  }

  /** Returns what follows the password, once that has come and is right. */
  #checkPassword(bytes: Buffer): Buffer | undefined {
    const heard = Buffer.concat([this.#heard, bytes]);
    this.#heard = heard;
    if (heard.length < this.#password.length) return undefined;
    if (!timingSafeEqual(heard.subarray(0, this.#password.length), this.#password)) return void this.close();
    this.#open = true;
    this.#events.onOpen(this);
    return heard.subarray(this.#password.length);
  }
}

const pathOf = (name: string): string => `\0maki-lane-${name}`;
