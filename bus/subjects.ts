import { randomBytes } from 'node:crypto';

/** Turns any text into one subject token, one to one. Dots, the commonest case, stay short. */
export function token(text: string): string {
  const escaped = text.replace(/[^a-zA-Z\d.-]+/g, (run) => Buffer.from(run).toString('hex').replace(/../g, '_$&'));
  return escaped.replaceAll('.', '=') || '_';
}

export function fromToken(escaped: string): string {
  return escaped === '_' ? '' : decodeURIComponent(escaped.replaceAll('=', '.').replaceAll('_', '%'));
}

/** Names one run of one gateway or executor. */
export function newProcessId(): string {
  return randomBytes(6).toString('hex');
}

export function isProcessId(value: unknown): value is string {
  return typeof value === 'string' && /^[\da-f]{12}$/.test(value);
}

export const QUEUE_GROUP = 'executors';

export const SUBJECT = {
  /** Calls for the executors of one node. */
  nodeCalls: (domain: string, node: string): string => `maki.call.${token(domain)}.node.${token(node)}`,
  /** Calls for several domains in one message, for a node's executors that run every domain. */
  mixedCalls: (node: string): string => `maki.call.${token('')}.node.${token(node)}`,
  anyCalls: (domain: string): string => `maki.call.${token(domain)}.any`,
  /** Frames for one process. A further token marks the reply subject on which NATS reports that nobody listened. */
  gateway: (id: string): string => `maki.gateway.${id}`,
  executor: (id: string): string => `maki.executor.${id}`,
  /** Each executor's regular sign of life. */
  alive: 'maki.alive',
  /** Asks every process for its report. */
  roll: 'maki.roll',
  control: (id: string): string => `maki.control.${id}`,
  /** For answers to those two, apart from the inboxes on which JetStream answers. */
  answers: 'maki.answer',
  /** Orders for a domain's WebSockets: those of one gateway, or of all. */
  sockets: (domain: string, gateway = 'all'): string => `maki.sockets.${token(domain)}.${gateway}`,
  socketAnswers: (executor: string): string => `maki.socket-answer.${executor}`,
  logs: (domain?: string): string => `maki.logs.${domain === undefined ? '*' : token(domain)}`,
} as const;
