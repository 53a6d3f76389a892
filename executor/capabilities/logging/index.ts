import { MAX_LOG_LINE_BYTES } from '../../../config/limits.ts';
import type { Capability } from '../capability.ts';
import type { GuestCall } from '../guest-call.ts';
import { type GuestLine, GuestLog, provideLog } from './guest-log.ts';

const LEVELS = {
  trace: 'debug',
  debug: 'debug',
  info: 'info',
  warn: 'warn',
  error: 'error',
  critical: 'error',
} as const;

function log(call: GuestCall, level: keyof typeof LEVELS, context: string, message: string): void {
  const text = (context ? `${context}: ${message}` : message).slice(0, 2 * MAX_LOG_LINE_BYTES);
  call.state(GuestLog).add({ level: LEVELS[level], source: 'log', text } satisfies GuestLine);
}

export const logging = {
  providers: [provideLog],
  interfaces: { 'wasi:logging/logging@0.1.0-draft': { functions: { log } } },
} satisfies Capability;
