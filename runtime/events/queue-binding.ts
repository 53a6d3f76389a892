// Queue bindings, with the methods of a Workers queue.
import { kindOf, utf8, viewOf } from '../bytes.ts';
import { bindings } from '../environment.ts';
import { hosted, link } from '../link.ts';
import { sending } from './host.ts';

interface SendOptions {
  contentType?: string;
  delaySeconds?: number;
  id?: string;
}

const LARGEST_U32 = 2 ** 32 - 1;

function encode(body: unknown, as = viewOf(body) ? 'bytes' : 'json'): { body: Uint8Array; contentType: string } {
  const json = as === 'json' ? JSON.stringify(body) : undefined;
  const bytes = as === 'bytes' ? viewOf(body) : undefined;
  if (json !== undefined) return { body: utf8(json), contentType: 'application/json' };
  if (bytes) return { body: bytes, contentType: 'application/octet-stream' };
  if (as === 'text' && typeof body === 'string') return { body: utf8(body), contentType: 'text/plain; charset=utf-8' };
  if (['json', 'text', 'bytes'].includes(as)) throw new TypeError(`${kindOf(body)} cannot be sent as ${as}`);
  throw new TypeError(`contentType must be json, text or bytes, but is ${as}`);
}

function messageOf(body: unknown, { contentType, delaySeconds = 0, id }: SendOptions = {}): unknown {
  if (!(delaySeconds >= 0)) throw new RangeError(`delaySeconds must be 0 or more, but is ${delaySeconds}`);
  const delayMs = Math.min(Math.ceil(1_000 * delaySeconds), LARGEST_U32);
  return { ...encode(body, contentType), id: id === undefined ? id : `${id}`, delayMs };
}

class Queue {
  readonly #name: string;

  constructor(name: string) {
    this.#name = name;
  }

  async send(body: unknown, options?: SendOptions): Promise<void> {
    return this.sendBatch([{ ...options, body }]);
  }

  async sendBatch(messages: Iterable<SendOptions & { body: unknown }>, options?: SendOptions): Promise<void> {
    const all = Array.from(messages, (it) =>
      messageOf(it.body, { ...it, delaySeconds: it.delaySeconds ?? options?.delaySeconds }),
    );
    sending(() => hosted('maki:events/queues@0.1.0', 'a queue binding').sendMany(this.#name, all));
  }
}

for (const [name, queue] of Object.entries(link.facts.queues)) bindings[name] = new Queue(queue);
