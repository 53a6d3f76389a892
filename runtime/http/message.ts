import { type Bytes, utf8 } from '../bytes.ts';
import { WebHeaders } from './headers.ts';
import type { Payload } from './payload.ts';

const decoder = new TextDecoder();
const BYTE_ORDER_MARK = '\ufeff';

/** What requests and responses have in common. `forms/index.ts` adds `blob` and `formData`. */
export class WebMessage {
  readonly #payload: Payload | undefined;
  /** The engine's headers are copied at their first use. */
  #headers: WebHeaders | { headers: Headers };

  constructor(payload: Payload | undefined, headers: WebHeaders | { headers: Headers }) {
    this.#payload = payload;
    this.#headers = headers;
    if (payload?.type && !this.headers.has('content-type')) this.headers.set('content-type', payload.type);
  }

  static payloadOf(message: WebMessage): Payload | undefined {
    return message.#payload;
  }

  /** The caller must not change them. */
  static async sharedBytesOf(message: WebMessage): Promise<Bytes> {
    const content = (await message.#payload?.read()) ?? '';
    return typeof content === 'string' ? utf8(content) : content;
  }

  get headers(): WebHeaders {
    if (!(this.#headers instanceof WebHeaders)) this.#headers = WebHeaders.trusting(this.#headers.headers);
    return this.#headers;
  }

  get body(): ReadableStream | null {
    return this.#payload?.stream ?? null;
  }

  get bodyUsed(): boolean {
    return this.#payload?.used ?? false;
  }

  async bytes(): Promise<Bytes> {
    const bytes = await WebMessage.sharedBytesOf(this);
    return bytes === this.#payload?.whole ? bytes.slice() : bytes;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    const content = (await this.#payload?.read()) ?? '';
    if (typeof content !== 'string') return decoder.decode(content);
    return (content.startsWith(BYTE_ORDER_MARK) ? content.slice(1) : content).toWellFormed();
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }
}
