import { HOP_BY_HOP, isFieldValue, isToken } from '../../../bus/headers.ts';
import { MAX_FIELDS_BYTES } from '../../../config/limits.ts';
import { GuestError, trap } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';

/** What one field costs the host beyond its text. */
const FIELD_OVERHEAD_BYTES = 64;

const bytesOf = (value: string): Uint8Array => Buffer.from(value, 'latin1');
const textOf = (value: Uint8Array): string =>
  Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1');

export function isForbidden(name: string): boolean {
  return HOP_BY_HOP.has(name) || name === 'host' || name === 'http2-settings';
}

function checkedName(name: string): string {
  if (!isToken(name)) throw new GuestError({ tag: 'invalid-syntax' });
  const lower = name.toLowerCase();
  if (isForbidden(lower)) throw new GuestError({ tag: 'forbidden' });
  return lower;
}

function checkedValue(value: Uint8Array): string {
  if (value.length > MAX_FIELDS_BYTES) throw tooLarge();
  const text = textOf(value);
  if (!isFieldValue(text)) throw new GuestError({ tag: 'invalid-syntax' });
  return text;
}

/** What a list of names and values costs the host. */
export function fieldsBytes(list: string[]): number {
  let bytes = 0;
  for (const text of list) bytes += text.length + FIELD_OVERHEAD_BYTES / 2;
  return bytes;
}

const tooLarge = (): Error => trap(`it made header fields of more than ${MAX_FIELDS_BYTES} bytes`);

export class Fields extends Resource {
  /** Lower-case names and values in turn. A value has one character per byte. Replaced, never changed in place. */
  list: string[] = [];
  readonly #mutable: boolean;
  #bytes: number;

  /** A list that it shares with others is charged all the same, as it may outlive them. */
  constructor(call: GuestCall, list: string[], mutable: boolean) {
    super(call);
    this.#mutable = mutable;
    this.list = list;
    this.#bytes = fieldsBytes(list);
    call.charge(this.#bytes);
  }

  static create(call: GuestCall): Fields {
    return new Fields(call, [], true);
  }

  static fromList(call: GuestCall, entries: [string, Uint8Array][]): Fields {
    const list: string[] = [];
    for (const [name, value] of entries) list.push(checkedName(name), checkedValue(value));
    const fields = Fields.create(call);
    fields.#replace(list);
    return fields;
  }

  get(name: string): Uint8Array[] {
    const wanted = name.toLowerCase();
    return this.list.filter((_, at) => at % 2 === 1 && this.list[at - 1] === wanted).map(bytesOf);
  }

  has(name: string): boolean {
    return this.get(name).length > 0;
  }

  set(name: string, values: Uint8Array[]): void {
    const key = checkedName(name);
    const others = this.list.filter((_, at) => this.list[at - (at % 2)] !== key);
    this.#replace([...others, ...values.flatMap((value) => [key, checkedValue(value)])]);
  }

  delete(name: string): void {
    this.set(name, []);
  }

  append(name: string, value: Uint8Array): void {
    this.#replace([...this.list, checkedName(name), checkedValue(value)]);
  }

  entries(): [string, Uint8Array][] {
    const entries: [string, Uint8Array][] = [];
    for (let at = 0; at < this.list.length; at += 2) entries.push([this.list[at], bytesOf(this.list[at + 1])]);
    return entries;
  }

  clone(): Fields {
    return new Fields(this.call, this.list, true);
  }

  /** Ends this resource and hands over its list. The bytes stay on the call's account. */
  consume(): string[] {
    this.call.forget(this);
    return this.list;
  }

  override close(): void {
    this.call.refund(this.#bytes);
  }

  #replace(list: string[]): void {
    if (!this.#mutable) throw new GuestError({ tag: 'immutable' });
    const bytes = fieldsBytes(list);
    if (bytes > MAX_FIELDS_BYTES) throw tooLarge();
    this.call.refund(this.#bytes);
    this.call.charge(bytes);
    this.#bytes = bytes;
    this.list = list;
  }
}
