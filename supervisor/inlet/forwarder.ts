import { type Bus, type BusAddress, connectBus } from '../../bus/connect.ts';
import { eventsOf } from '../../events/live.ts';
import { QueueWriter, type Receipt } from '../../events/queue-writer.ts';
import { checkQueue, type NewMessage, SendRefusal } from '../../events/refusal.ts';
import { describeFailure } from '../../sync/bucket.ts';
import { Pointers } from '../../sync/pointers.ts';
import type { Log } from '../../telemetry/log.ts';

/** How long a queue is taken to exist before the domain's release is read again. */
const KNOWN_MS = 2_000;
const COMPLAINT_MS = 1_000;

/** Connects at its first use, as a node may start while NATS is away. */
export class LateBus {
  readonly #address: BusAddress;
  #bus: Promise<Bus> | undefined;

  constructor(address: BusAddress) {
    this.#address = address;
  }

  get(): Promise<Bus> {
    this.#bus ??= connectBus(this.#address, 'executor').catch((error) => {
      this.#bus = undefined;
      throw error;
    });
    return this.#bus;
  }

  async close(): Promise<void> {
    await (await this.#bus)?.connection.close();
  }
}

interface Known {
  release: string | undefined;
  queues: string[];
  writer: QueueWriter;
}

/** Stores what one domain's senders hand in, in the order in which it comes. */
export class Forwarder {
  readonly #bus: LateBus;
  readonly #domain: string;
  readonly #log: Log;
  #known: Known | undefined;
  #reading: Promise<Known> | undefined;
  #readAt = 0;
  #complainedAt = -Infinity;
  #unsaid = 0;

  constructor(bus: LateBus, domain: string, log: Log) {
    this.#bus = bus;
    this.#domain = domain;
    this.#log = log;
  }

  /** `path` has the queue's name, and then any further parts of the sender's subject. Rejects with a `SendRefusal`. */
  async send([queue, ...rest]: string[], message: NewMessage, traceparent?: string): Promise<Receipt> {
    if (performance.now() - this.#readAt > KNOWN_MS) this.#read().catch(() => {});
    const { release, queues, writer } = this.#known?.queues.includes(queue) ? this.#known : await this.#read();
    if (!release) throw new SendRefusal('unavailable', `${this.#domain} has not been synced`);
    checkQueue(queue, queues);
    return writer.send(queue, { ...message, subject: rest.length > 0 ? rest.join('/') : undefined }, traceparent);
  }

  /** For what no sender can be told. */
  complain(text: string): void {
    this.#unsaid++;
    if (performance.now() - this.#complainedAt < COMPLAINT_MS) return;
    const more = this.#unsaid > 1 ? ` (and ${this.#unsaid - 1} more since the last such line)` : '';
    this.#log.error({ domain: this.#domain }, '%s', text + more);
    [this.#complainedAt, this.#unsaid] = [performance.now(), 0];
  }

  #read(): Promise<Known> {
    const read = async (): Promise<Known> => {
      const { connection } = await this.#bus.get();
      const release = (await new Pointers(connection).get(this.#domain))?.release;
      if (this.#known && this.#known.release === release) return this.#known;
      const queues = release ? (await eventsOf(connection, release)).queues : [];
      this.#known = { release, queues, writer: new QueueWriter(connection, this.#domain) };
      return this.#known;
    };
    this.#readAt = performance.now();
    this.#reading ??= read()
      .catch((error) => {
        throw new SendRefusal('unavailable', `cannot read the domain's release: ${describeFailure(error)}`);
      })
      .finally(() => {
        this.#reading = undefined;
      });
    return this.#reading;
  }
}
