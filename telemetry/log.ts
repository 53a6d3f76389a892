import { styleText } from 'node:util';
import { type Logger, pino } from 'pino';
import type { LogSettings } from '../config/settings.ts';

export type Log = Logger;

export interface LogRecord {
  time: string;
  level: string;
  msg: string;
  node?: string;
  domain?: string;
  component?: string;
  requestId?: string;
  source?: string;
  /** The wasm frames of a trap. */
  frames?: string[];
}

const COLOURS = { debug: 'gray', info: 'green', warn: 'yellow', error: 'red' } as const;

/** Shows control characters as escapes, so that text cannot forge a line or steer a terminal. */
export function printable(text: string): string {
  return text.replace(/[^\t\P{Cc}]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function formatRecord({ time, level, msg, domain, component, requestId, source, frames }: LogRecord): string {
  const tags = [domain && domain + (component ?? ''), requestId, source === 'host' ? undefined : source].filter(
    Boolean,
  );
  const parts = [
    styleText('gray', new Date(time).toTimeString().slice(0, 8)),
    styleText(COLOURS[level as keyof typeof COLOURS] ?? 'red', printable(level).padEnd(5)),
    ...(tags.length > 0 ? [styleText('cyan', `[${printable(tags.join(' '))}]`)] : []),
    printable(msg),
  ];
  return [parts.join(' '), ...(frames ?? []).map((frame) => `    at ${printable(frame)}`)].join('\n');
}

export function createLog({ level, format }: LogSettings, base: Record<string, unknown>): Log {
  // A closed pipe must not end the server.
  process.stdout.on('error', () => {});
  const write = (line: string): void =>
    void process.stdout.write(format === 'json' ? line : `${formatRecord(JSON.parse(line))}\n`);
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base, formatters, timestamp: pino.stdTimeFunctions.isoTime }, { write });
}
