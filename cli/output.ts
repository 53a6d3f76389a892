import type { Progress } from '../sync/draft.ts';
import { printable } from '../telemetry/log.ts';

const REDRAW_MS = 80;

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en')} ${noun}${amount === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${['KB', 'MB', 'GB'][power - 1]}`;
}

export function table(rows: string[][]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) => cells.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Those of the tables that have a row under their head. */
export function tablesOf(all: string[][][]): string {
  return all.flatMap((rows) => (rows.length > 1 ? table(rows) : [])).join('\n\n');
}

/** Keeps line breaks, and makes other control characters visible. */
export function safeLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

export function warn(warnings: string[]): void {
  for (const warning of warnings) console.error(`warning: ${printable(warning)}`);
}

/** Prints `value` as JSON or through `format`. */
export function print<T>(json: boolean | undefined, value: T, format: (value: T) => string): void {
  console.log(json ? JSON.stringify(value, undefined, 2) : format(value));
}

/** Shows one changing line while `work` runs, if stderr is a terminal. */
export async function withProgress<T>(work: (progress: Progress) => Promise<T>): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return work(() => {});
  let shown = { step: '', at: 0 };
  try {
    return await work((step, done, total) => {
      if (step === shown.step && performance.now() - shown.at < REDRAW_MS) return;
      shown = { step, at: performance.now() };
      stderr.write(`\r\x1b[K${step}${total === Infinity ? ` ${done}` : total > 1 ? ` ${done}/${total}` : ''}`);
    });
  } finally {
    stderr.write('\r\x1b[K');
  }
}

/** Returns a function that says `text` the first time it is called. */
export function sayOnce(text: string): () => void {
  let said = false;
  return () => {
    if (!said) console.error(text);
    said = true;
  };
}
