import { type OwnBytes, utf8 } from '../bytes.ts';
import { WebHeaders } from './headers.ts';
import { type Payload, PLAIN_TEXT } from './payload.ts';

const decoder = new TextDecoder();
const BYTE_ORDER_MARK = '\ufeff';

/** What requests and responses have in common. `forms/index.ts` adds `blob` and `formData`. */
export class WebMessage {
  readonly #payload: Payload | undefined;
  /** Headers are made at their first use, from the engine's or from nothing. */
  #headers: WebHeaders | { headers: Headers } | undefined;

  constructor(payload: Payload | undefined, headers: WebHeaders | { headers: Headers } | undefined) {
    this.#payload = payload;
    this.#headers = headers;
    if (headers && payload?.type && !this.headers.has('content-type')) this.headers.set('content-type', payload.type);
  }

  /** The body, if the message is nothing but a plain text. The engine can do all for that itself, and sooner. */
  static plainTextOf(message: WebMessage): string | undefined {
    const payload = message.#payload;
    if (message.#headers || payload?.type !== PLAIN_TEXT || payload.used) return undefined;
    return payload.whole as string;
  }

  static payloadOf(message: WebMessage): Payload | undefined {
    return message.#payload;
  }

  /** The caller must not change them. */
  static async sharedBytesOf(message: WebMessage): Promise<OwnBytes> {
    const content = (await message.#payload?.read()) ?? '';
    return typeof content === 'string' ? utf8(content) : content;
  }

  get headers(): WebHeaders {
    if (this.#headers instanceof WebHeaders) return this.#headers;
    const type = this.#payload?.type;
    this.#headers = WebHeaders.trusting(this.#headers?.headers ?? (type ? [['content-type', type]] : []));
    return this.#headers;
  }

  get body(): ReadableStream | null {
    return this.#payload?.stream ?? null;
  }

  get bodyUsed(): boolean {
    return this.#payload?.used ?? false;
  }

  async bytes(): Promise<OwnBytes> {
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
