import { LRUCache } from 'lru-cache';
import { MAX_INTL_SETTINGS_BYTES, MAX_INTL_TEXT_BYTES, MAX_SEGMENTED_BYTES } from '../../../config/limits.ts';
import type { GuestCall } from '../guest-call.ts';
import { atMost, thrown } from './thrown.ts';

type Methods = Record<string, (...values: unknown[]) => unknown>;
interface Service {
  new (locales: string[], options: unknown): Methods;
  supportedLocalesOf(locales: unknown): string[];
}

const FORMATTING = ['format', 'formatToParts'];
const RANGES = ['formatRange', 'formatRangeToParts'];
const SERVICES = new Map([
  ['DateTimeFormat', [...FORMATTING, ...RANGES]],
  ['NumberFormat', [...FORMATTING, ...RANGES]],
  ['RelativeTimeFormat', FORMATTING],
  ['ListFormat', FORMATTING],
  ['PluralRules', ['select', 'selectRange']],
  ['Collator', ['compare']],
  ['DisplayNames', ['of']],
  ['Segmenter', []],
]);
const LOCALE_FIELDS = 'baseName language script region calendar caseFirst collation hourCycle numberingSystem numeric';
/** Every node answers alike, whatever its machine is set to. */
const DEFAULT_LOCALE = 'en-US';
const DEFAULT_TIME_ZONE = 'UTC';
/** Formatting takes time by the square of a number's digits, and normalizing by that of a run of combining marks. */
const MAX_DIGITS = 1_000;
const LONG_RUN_OF_MARKS = /\P{M}\p{M}{256}|^\p{M}{256}/u;

/** Making a formatter takes a hundred times as long as using one. They hold nothing of a call. */
const made = new LRUCache<string, Methods>({ max: 256 });

function revive(_name: string, value: { $bigint?: string; $number?: string } | null): unknown {
  if (value?.$number !== undefined) return Number(value.$number);
  if (value?.$bigint === undefined) return value;
  atMost('the number of digits to format', String(value.$bigint).length, MAX_DIGITS);
  return BigInt(value.$bigint);
}

const localesOf = (given: unknown): string[] => [
  ...Intl.getCanonicalLocales((given ?? []) as string[]),
  DEFAULT_LOCALE,
];

function make(service: string, settings: string): Methods {
  const key = `${service} ${settings}`;
  let instance = made.get(key);
  if (!instance) {
    const [locales, options] = JSON.parse(settings);
    const Made = Intl[service as 'Collator'] as unknown as Service;
    instance = new Made(localesOf(locales), { timeZone: DEFAULT_TIME_ZONE, ...options });
    made.set(key, instance);
  }
  return instance;
}

function describeLocale(settings: string, method: string): unknown {
  const [tag, options] = JSON.parse(settings);
  let locale = new Intl.Locale(tag, options ?? undefined);
  if (method === 'maximize' || method === 'minimize') locale = locale[method]();
  const fields = LOCALE_FIELDS.split(' ').map((name) => [name, locale[name as 'baseName']]);
  return [String(locale), Object.fromEntries(fields)];
}

function answer(service: string, settings: string, method: string, values: string[]): unknown {
  const [first, second] = values;
  if (service === 'Locale') return describeLocale(settings, method);
  switch (`${service}.${method}`) {
    case 'Intl.getCanonicalLocales':
      return Intl.getCanonicalLocales(JSON.parse(settings)[0] ?? []);
    case 'Intl.supportedValuesOf':
      return Intl.supportedValuesOf(first as 'unit');
    case 'String.normalize':
      return String(first).normalize(second ?? undefined);
    case 'String.toLocaleLowerCase':
    case 'String.toLocaleUpperCase':
      return String(first)[method as 'toLocaleLowerCase'](localesOf(JSON.parse(settings)[0]));
    case 'Segmenter.segment':
      atMost('the length of a text to segment', String(first).length, MAX_SEGMENTED_BYTES);
      return Array.from(make(service, settings).segment(String(first)) as Intl.Segments, (it) => [
        it.index,
        it.isWordLike,
      ]);
  }
  const methods = SERVICES.get(service);
  if (methods && method === 'supportedLocalesOf')
    return (Intl[service as 'Collator'] as unknown as Service).supportedLocalesOf(JSON.parse(settings)[0] ?? []);
  if (!methods || !(method === 'resolvedOptions' || methods.includes(method)))
    throw new TypeError(`Maki has no Intl.${service.slice(0, 40)} with a method ${method.slice(0, 40)}`);
  if (service === 'DateTimeFormat' && FORMATTING.includes(method) && typeof first !== 'number')
    throw new TypeError('a date must be given as a number');
  if (service === 'NumberFormat')
    for (const value of values) atMost('the number of digits to format', String(value).length, MAX_DIGITS);
  return make(service, settings)[method](...values);
}

/** It runs on the executor's thread, as part of the call's turn. */
export function runIntl(call: GuestCall, service: string, settings: string, method: string, values: string): string {
  try {
    atMost('the size of the locales and options for Intl', settings.length, MAX_INTL_SETTINGS_BYTES);
    atMost('the size of the text for Intl', values.length, MAX_INTL_TEXT_BYTES);
    const parsed = [...JSON.parse(values, revive)];
    if (parsed.some((value) => LONG_RUN_OF_MARKS.test(String(value))))
      throw new RangeError('the text has more than 255 combining marks in a row');
    return JSON.stringify([answer(service, settings, method, parsed)]);
  } catch (error) {
    throw thrown(call, error);
  }
}
