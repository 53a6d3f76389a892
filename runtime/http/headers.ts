/** The form of a header's name, and of a method. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NEEDS_CARE = /^[\t ]|[\t ]$|[\0\r\n]/;
const COOKIE = 'set-cookie';

type Pair = [string, string];

function nameOf(given: unknown): string {
  const name = `${given}`;
  if (!TOKEN.test(name)) throw new TypeError(`${JSON.stringify(name)} is not a header's name`);
  return name.toLowerCase();
}

function checkedValue(name: string, given: unknown): string {
  const value = `${given}`;
  if (!NEEDS_CARE.test(value)) return value;
  const trimmed = value.replace(/^[\t\n\r ]+|[\t\n\r ]+$/g, '');
  if (/[\0\r\n]/.test(trimmed)) throw new TypeError(`the value of the header ${name} has a line break or a NUL`);
  return trimmed;
}

/** The engine's own class asks the host for each operation, and drops some names. */
export class WebHeaders {
  #values = new Map<string, string>();
  /** These cannot be joined, so each is kept too. */
  #cookies: string[] = [];

  constructor(init?: HeadersInit | WebHeaders) {
    if (init === undefined) return;
    if (typeof init !== 'object' || init === null) throw new TypeError('headers must be an object or a list of pairs');
    if (#values in init) {
      this.#values = new Map(init.#values);
      this.#cookies = init.#cookies.slice();
    } else if (Symbol.iterator in init) {
      for (const given of init as Iterable<Pair>) {
        const pair = typeof given === 'string' ? [] : [...given];
        if (pair.length !== 2) throw new TypeError('each header must be a pair of a name and a value');
        this.append(pair[0], pair[1]);
      }
    } else for (const name of Object.keys(init)) this.append(name, init[name]);
  }

  /** From pairs that the host has checked. */
  static trusting(pairs: Iterable<Pair>): WebHeaders {
    const headers = new WebHeaders();
    for (const pair of pairs) headers.#add(pair[0], pair[1]);
    return headers;
  }

  /** In the order in which they were set. */
  static pairsOf(headers: WebHeaders): Pair[] {
    const pairs: Pair[] = [];
    headers.#values.forEach((value, name) => {
      if (name !== COOKIE) pairs.push([name, value]);
      else for (const cookie of headers.#cookies) pairs.push([name, cookie]);
    });
    return pairs;
  }

  append(name: string, value: string): void {
    this.#add(nameOf(name), checkedValue(name, value));
  }

  set(given: string, value: string): void {
    const name = nameOf(given);
    const checked = checkedValue(name, value);
    this.#values.set(name, checked);
    if (name === COOKIE) this.#cookies = [checked];
  }

  get(name: string): string | null {
    return this.#values.get(name) ?? this.#values.get(nameOf(name)) ?? null;
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  delete(given: string): void {
    const name = nameOf(given);
    this.#values.delete(name);
    if (name === COOKIE) this.#cookies = [];
  }

  getSetCookie(): string[] {
    return this.#cookies.slice();
  }

  /** Workers has it, for cookies alone. */
  getAll(name: string): string[] {
    if (nameOf(name) !== COOKIE) throw new TypeError('getAll() takes only "set-cookie"');
    return this.getSetCookie();
  }

  forEach(visit: (value: string, name: string, headers: WebHeaders) => void, self?: unknown): void {
    for (const [name, value] of this.#sorted()) visit.call(self, value, name, this);
  }

  entries(): IterableIterator<Pair> {
    return this.#sorted().values();
  }

  keys(): IterableIterator<string> {
    return this.#sorted()
      .map(([name]) => name)
      .values();
  }

  values(): IterableIterator<string> {
    return this.#sorted()
      .map(([, value]) => value)
      .values();
  }

  [Symbol.iterator](): IterableIterator<Pair> {
    return this.entries();
  }

  #sorted(): Pair[] {
    return WebHeaders.pairsOf(this).sort((a, b) => (a[0] < b[0] ? -1 : a[0] > b[0] ? 1 : 0));
  }

  #add(name: string, value: string): void {
    const earlier = this.#values.get(name);
    this.#values.set(name, earlier === undefined ? value : `${earlier}${name === 'cookie' ? ';' : ','} ${value}`);
    if (name === COOKIE) this.#cookies.push(value);
  }
}
