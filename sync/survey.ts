import type { NatsConnection } from '@nats-io/nats-core';
import { callRoll, type Report } from '../bus/control.ts';
import { type Pointer, shortId } from './formats.ts';
import { type KnownNode, knownNodes } from './known-nodes.ts';
import { Pointers } from './pointers.ts';

/** JetStream may be what is broken, and the nodes' reports are worth having without it. */
const RETRY_MS = 5_000;

export interface Survey {
  reports: Report[];
  pointers: Pointer[];
  missing: Omit<KnownNode, 'format'>[];
  /** The nodes that serve another release than the live one, or none. */
  behind: { name: string; domains: string[] }[];
  /** Why JetStream could not be read, if so. */
  failure?: unknown;
}

/** What a process serves of a domain. Undefined if that is not one of its own. */
export function servedBy({ role, domains, releases }: Report, domain: string): string | undefined {
  const isItsOwn = role === 'gateway' || domains === 'all' || domains?.includes(domain);
  return releases?.[domain] ?? (isItsOwn ? 'none' : undefined);
}

export function describeMissing({ name, seenAt }: Survey['missing'][number]): string {
  return `the node ${name} is missing. It was last seen about ${seenAt.slice(0, 16)}Z. If it is gone for good, run "maki cluster forget ${name}".`;
}

export function describeBehind({ name, domains }: Survey['behind'][number]): string {
  const more = domains.length > 5 ? ` and ${domains.length - 5} more` : '';
  return `the node ${name} is behind on ${domains.slice(0, 5).join(', ')}${more}.`;
}

/** Asks every process what it serves, and compares that with the live releases and the known nodes. */
export async function survey(connection: NatsConnection): Promise<Survey> {
  let failure: unknown;
  const orNone = (error: unknown): never[] => {
    failure = error;
    return [];
  };
  const knowing = knownNodes(connection, RETRY_MS).catch(orNone);
  const names = knowing.then((nodes) => nodes.map(({ name }) => name));
  const [known, pointers, reports] = await Promise.all([
    knowing,
    new Pointers(connection).all(RETRY_MS).catch(orNone),
    callRoll(connection, true, names).reports(),
  ]);
  const byNode = Map.groupBy(reports, ({ node }) => node.name);
  const missing = known.filter(({ name }) => !byNode.has(name)).map(({ name, seenAt }) => ({ name, seenAt }));
  const behind = [...byNode].flatMap(([name, own]) => {
    const lags = ({ domain, release }: Pointer): boolean =>
      own.some((report) => (servedBy(report, domain) ?? shortId(release)) !== shortId(release));
    const domains = pointers.filter(lags).map(({ domain }) => domain);
    return domains.length > 0 ? [{ name, domains }] : [];
  });
  return { reports, pointers, missing, behind, failure };
}
