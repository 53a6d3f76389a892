import { MAX_LOG_BYTES, MAX_LOG_LINE_BYTES, MAX_LOG_LINES, STREAM_BUFFER_BYTES } from '../../../config/limits.ts';
import { GuestError } from '../../sandbox/failure.ts';
import type { GuestCall } from '../guest-call.ts';
import type { ByteSink } from '../io/streams.ts';

export interface GuestLine {
  level: 'debug' | 'info' | 'warn' | 'error';
  /** `host` is Maki speaking about the call. */
  source: 'stdout' | 'stderr' | 'log' | 'host';
  text: string;
}

type Output = 'stdout' | 'stderr';

const NEWLINE = 10;

type LineWriter = (call: GuestCall, line: GuestLine) => void;

export function provideLog() {
  return ({ log }: { log: LineWriter }): LineWriter => log;
}

/** One call's log output: split into lines, and cut off at the limits. */
export class GuestLog {
  readonly #call: GuestCall;
  readonly #partial: Partial<Record<Output, Buffer>> = {};
  readonly #warnings = new Set<string>();
  #lines = 0;
  #bytes = 0;
  #full = false;

  constructor(call: GuestCall) {
    this.#call = call;
  }

  add({ level, source, text }: GuestLine): void {
    if (this.#full) return;
    this.#bytes += Buffer.byteLength(text);
    this.#full = ++this.#lines > MAX_LOG_LINES || this.#bytes > MAX_LOG_BYTES;
    const notice = `more output is dropped: a call may log ${MAX_LOG_LINES} lines and ${MAX_LOG_BYTES} bytes`;
    const line: GuestLine = this.#full ? { level: 'warn', source: 'host', text: notice } : { level, source, text };
    this.#call.granted(provideLog)(this.#call, line);
  }

  /** Says, once in a call, that the host has refused or stopped something. */
  warnOnce(text: string): void {
    if (this.#full || this.#warnings.has(text)) return;
    this.#warnings.add(text);
    this.add({ level: 'warn', source: 'host', text });
  }

  sink(output: Output): ByteSink {
    return { capacity: () => STREAM_BUFFER_BYTES, write: (bytes) => void this.#write(output, bytes) };
  }

  /** Logs the lines that the guest left unfinished. */
  close(): void {
    for (const output of ['stdout', 'stderr'] as const) {
      const rest = this.#partial[output];
      if (rest?.length) this.#emit(output, rest);
    }
  }

  #write(output: Output, bytes: Uint8Array): void {
    if (this.#full) return;
    this.#call.hold(this);
    let rest = Buffer.concat([this.#partial[output] ?? Buffer.alloc(0), bytes]);
    for (let end = rest.indexOf(NEWLINE); end >= 0 && !this.#full; end = rest.indexOf(NEWLINE)) {
      this.#emit(output, rest.subarray(0, end));
      rest = rest.subarray(end + 1);
    }
    // The part of a line beyond the limit would be cut anyway; twice that leaves room to spot an env value in it.
    this.#partial[output] = Buffer.from(rest.subarray(0, 2 * MAX_LOG_LINE_BYTES));
  }

  #emit(source: Output, line: Buffer): void {
    const text = line.toString('utf8', 0, 2 * MAX_LOG_LINE_BYTES).replace(/\r$/, '');
    this.add({ level: source === 'stdout' ? 'info' : 'warn', source, text });
  }
}

/** Logs the limit that a guest has met, as few guests pass the reason on, and gives the error for it. */
export function refusal(call: GuestCall, limit: string, payload?: unknown): GuestError {
  call.state(GuestLog).warnOnce(`refused: ${limit}`);
  return new GuestError(payload);
}
