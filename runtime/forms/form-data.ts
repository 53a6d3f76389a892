import { type OwnBytes, utf8 } from '../bytes.ts';
import { AS_BODY } from '../http/payload.ts';
import { FrozenBytes, WebBlob, WebFile } from './blob.ts';
import { type FormPart, writeMultipart } from './multipart.ts';

type Field = [string, string | WebFile];

function fieldOf(name: unknown, value: unknown, filename: string | undefined): Field {
  if (!(value instanceof WebBlob)) return [`${name}`, `${value}`];
  if (value instanceof WebFile && filename === undefined) return [`${name}`, value];
  return [`${name}`, new WebFile(new FrozenBytes(value[AS_BODY]()[0]), filename ?? 'blob', value)];
}

const withCrlf = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');

function partOf([name, value]: Field): FormPart {
  if (typeof value === 'string') return { name: withCrlf(name), content: utf8(withCrlf(value)) };
  return { name: withCrlf(name), filename: value.name, type: value.type, content: value[AS_BODY]()[0] };
}

export class WebFormData {
  #fields: Field[] = [];

  append(name: string, value: unknown, filename?: string): void {
    this.#fields.push(fieldOf(name, value, filename));
  }

  set(name: string, value: unknown, filename?: string): void {
    const field = fieldOf(name, value, filename);
    const first = this.#fields.findIndex(([other]) => other === field[0]);
    this.delete(name);
    this.#fields.splice(first < 0 ? this.#fields.length : first, 0, field);
  }

  delete(name: string): void {
    this.#fields = this.#fields.filter(([other]) => other !== `${name}`);
  }

  get(name: string): Field[1] | null {
    return this.getAll(name)[0] ?? null;
  }

  getAll(name: string): Field[1][] {
    return this.#fields.filter(([other]) => other === `${name}`).map(([, value]) => value);
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  forEach(visit: (value: Field[1], name: string, form: WebFormData) => void, self?: unknown): void {
    for (const [name, value] of this.#fields) visit.call(self, value, name, this);
  }

  entries(): IterableIterator<Field> {
    return this.#fields.map(([name, value]): Field => [name, value]).values();
  }

  keys(): IterableIterator<string> {
    return this.#fields.map(([name]) => name).values();
  }

  values(): IterableIterator<Field[1]> {
    return this.#fields.map(([, value]) => value).values();
  }

  [Symbol.iterator](): IterableIterator<Field> {
    return this.entries();
  }

  [AS_BODY](): [OwnBytes, string] {
    const boundary = `maki-${crypto.randomUUID()}`;
    return [writeMultipart(this.#fields.map(partOf), boundary), `multipart/form-data; boundary=${boundary}`];
  }
}
