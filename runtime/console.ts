// The engine's console knows no `%s`, and prints an error without its stack.
import { describeError } from './stack.ts';

const shown = (value: unknown): unknown => (value instanceof Error ? describeError(value) : value);

function inline(value: unknown, kind: string): string {
  if (kind === 'c') return '';
  if (kind === 'd' || kind === 'f') return String(typeof value === 'bigint' ? value : Number(value));
  if (kind === 'i') return String(Number.parseInt(String(value), 10));
  if (typeof value !== 'object' || value instanceof Error) return String(shown(value));
  try {
    return JSON.stringify(value);
  } catch {
    return String(value);
  }
}

function formatted([first, ...rest]: unknown[]): unknown[] {
  const fill = (mark: string, kind: string): string =>
    kind === '%' ? '%' : rest.length > 0 ? inline(rest.shift(), kind) : mark;
  const head = typeof first === 'string' && rest.length > 0 ? first.replace(/%([sdifjoOc%])/g, fill) : first;
  return [head, ...rest].map(shown);
}

for (const level of ['log', 'info', 'debug', 'warn', 'error'] as const) {
  const print = console[level].bind(console);
  console[level] = (...values: unknown[]): void => (values.length > 0 ? print(...formatted(values)) : print(''));
}
