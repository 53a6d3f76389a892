// Intl, and the methods that depend on it. The engine has no ICU, so the host does the work.
import { compareAscii } from '../collation.ts';
import { define } from '../define.ts';
import { hosted, link, type Untyped } from '../link.ts';
import { rethrowing } from '../thrown.ts';

type Convert = (values: Untyped[]) => unknown[];

function encode(_name: string, value: unknown): unknown {
  if (typeof value === 'bigint') return { $bigint: `${value}` };
  if (Object.is(value, -0)) return { $number: '-0' };
  return typeof value === 'number' && !Number.isFinite(value) ? { $number: `${value}` } : value;
}

function ask(service: string, settings: string, method: string, values: unknown[] = []): Untyped {
  const host = hosted('maki:web/intl@0.1.0', service === 'String' ? `${method}()` : `Intl.${service}`);
  return (
    JSON.parse(rethrowing(() => host.run(service, settings, method, JSON.stringify(values, encode))))[0] ?? undefined
  );
}

const settingsOf = (locales: unknown, options?: unknown): string => JSON.stringify([locales, options]);
const dates: Convert = (values) =>
  (values.length > 0 ? values : [undefined]).map((it) => Number(it === undefined ? Date.now() : it));
const numbers: Convert = (values) =>
  values.map((it) => (typeof it === 'bigint' || typeof it === 'string' ? it : Number(it)));
const texts: Convert = (values) => values.map(String);
const FORMATS = 'format formatToParts';
const RANGES = `${FORMATS} formatRange formatRangeToParts`;
const SERVICES: Record<string, [methods: string, Convert]> = {
  DateTimeFormat: [RANGES, dates],
  NumberFormat: [RANGES, numbers],
  RelativeTimeFormat: [FORMATS, ([value, unit]) => [Number(value), `${unit}`]],
  ListFormat: [FORMATS, ([items]) => [[...(items ?? [])]]],
  PluralRules: ['select selectRange', numbers],
  Collator: ['compare', texts],
  DisplayNames: ['of', texts],
  Segmenter: ['', texts],
};

const settings = new WeakMap<object, string>();
const intl: Untyped = {
  getCanonicalLocales: (locales: unknown) => ask('Intl', settingsOf(locales), 'getCanonicalLocales'),
  supportedValuesOf: (key: string) => ask('Intl', '[]', 'supportedValuesOf', [key]),
};

for (const [service, [methods, convert]] of Object.entries(SERVICES)) {
  // Some may be called without `new`, which a class may not.
  function Service(locales?: unknown, options?: unknown): unknown {
    const made = Object.create((new.target ?? Service).prototype);
    settings.set(made, settingsOf(locales, options));
    // One that the top level makes is checked at its first use, so that it can be part of the snapshot.
    if (!link.isBuilding) made.resolvedOptions();
    return made;
  }
  const methodOf = (method: string, count: number) =>
    function (this: object, ...values: unknown[]): unknown {
      return ask(service, settings.get(this) as string, method, count > 0 ? convert(values.slice(0, count)) : []);
    };
  define(Service, {
    name: service,
    supportedLocalesOf: (locales: unknown) => ask(service, settingsOf(locales), 'supportedLocalesOf'),
  });
  define(Service.prototype, {
    resolvedOptions: methodOf('resolvedOptions', 0),
    [Symbol.toStringTag]: `Intl.${service}`,
  });
  for (const name of methods.match(/\w+/g) ?? []) {
    const method = methodOf(name, /Range|compare/.test(name) || service === 'RelativeTimeFormat' ? 2 : 1);
    // They are passed on alone, as in `list.sort(collator.compare)`.
    const get = function (this: object): unknown {
      return method.bind(this);
    };
    Object.defineProperty(Service.prototype, name, { get, configurable: true });
  }
  intl[service] = Service;
}

define(intl.Segmenter.prototype, {
  segment(this: object, text: unknown): unknown {
    const input = `${text}`;
    const starts: [number, boolean | null][] = ask('Segmenter', settings.get(this) as string, 'segment', [input]);
    const segments = starts.map(([index, isWordLike], at) => ({
      segment: input.slice(index, starts[at + 1]?.[0]),
      index,
      input,
      ...(isWordLike !== null && { isWordLike }),
    }));
    const containing = (at = 0): unknown =>
      segments.find(({ index, segment }) => at >= index && at < index + segment.length);
    return { containing, [Symbol.iterator]: () => segments.values() };
  },
});

intl.Locale = class Locale {
  readonly #tag: string;

  constructor(tag: unknown, options?: unknown) {
    const [canonical, fields] = ask('Locale', settingsOf(tag, options), '');
    this.#tag = canonical;
    Object.assign(this, fields);
  }

  maximize(): Locale {
    return new Locale(ask('Locale', settingsOf(this), 'maximize')[0]);
  }

  minimize(): Locale {
    return new Locale(ask('Locale', settingsOf(this), 'minimize')[0]);
  }

  toString(): string {
    return this.#tag;
  }

  toJSON(): string {
    return this.#tag;
  }
};

const DAY = { year: 'numeric', month: 'numeric', day: 'numeric' };
const TIME = { hour: 'numeric', minute: 'numeric', second: 'numeric' };
const DAY_OPTIONS = ['weekday', 'year', 'month', 'day', 'dateStyle'];
const TIME_OPTIONS = ['dayPeriod', 'hour', 'minute', 'second', 'fractionalSecondDigits', 'timeStyle'];

/** `defaults` apply unless the options name one of `enough`. */
function dateMethod(defaults: object, enough: string[]) {
  return function (this: Date, locales?: unknown, options?: Untyped): string {
    if (Number.isNaN(this.getTime())) return 'Invalid Date';
    const all = enough.some((name) => options?.[name] !== undefined) ? options : { ...options, ...defaults };
    return ask('DateTimeFormat', settingsOf(locales, all), 'format', [this.getTime()]);
  };
}

function formatNumber(this: number | bigint, locales?: unknown, options?: unknown): string {
  return ask('NumberFormat', settingsOf(locales, options), 'format', [this.valueOf()]);
}

function caseMethod(method: string, plain: () => string) {
  return function (this: string, locales?: unknown): string {
    return locales === undefined ? plain.call(this) : ask('String', settingsOf(locales), method, [`${this}`]);
  };
}

define(globalThis, { Intl: intl });
define(Number.prototype, { toLocaleString: formatNumber });
define(BigInt.prototype, { toLocaleString: formatNumber });
define(Array.prototype, {
  toLocaleString(this: Untyped[], locales?: unknown, options?: unknown): string {
    return Array.from(this, (item) => item?.toLocaleString(locales, options) ?? '').join();
  },
});
define(Date.prototype, {
  toLocaleString: dateMethod({ ...DAY, ...TIME }, [...DAY_OPTIONS, ...TIME_OPTIONS]),
  toLocaleDateString: dateMethod(DAY, DAY_OPTIONS),
  toLocaleTimeString: dateMethod(TIME, TIME_OPTIONS),
});
define(String.prototype, {
  toLocaleLowerCase: caseMethod('toLocaleLowerCase', String.prototype.toLowerCase),
  toLocaleUpperCase: caseMethod('toLocaleUpperCase', String.prototype.toUpperCase),
  localeCompare(this: string, other: unknown, locales?: unknown, options?: unknown): number {
    const [a, b] = [`${this}`, `${other}`];
    // Routers sort their paths at the top level, which stays in the snapshot only if it needs no host.
    const order = locales === undefined && options === undefined ? compareAscii(a, b) : undefined;
    return order ?? ask('Collator', settingsOf(locales, options), 'compare', [a, b]);
  },
  normalize(this: string, form = 'NFC'): string {
    const text = `${this}`;
    return /^NFK?[CD]$/.test(form) && !/[^\0-\x7f]/.test(text)
      ? text
      : ask('String', '[]', 'normalize', [text, `${form}`]);
  },
});
