import type { Report } from '../../bus/control.ts';
import { UserError } from '../../config/errors.ts';
import { describeFailure } from '../../sync/bucket.ts';
import { shortId } from '../../sync/formats.ts';
import { describeBehind, describeMissing, type Survey, servedBy, survey } from '../../sync/survey.ts';
import { printable } from '../../telemetry/log.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print, size, table } from '../output.ts';

interface NodeStatus {
  name: string;
  latitude: number;
  longitude: number;
  gateways: Report[];
  executors: Report[];
}

interface Status extends Pick<Survey, 'missing' | 'behind'> {
  nodes: NodeStatus[];
  domains: { domain: string; aliases: string[]; release: string }[];
}

function describe({ nodes, domains, missing, behind }: Status, knowsDomains: boolean): string {
  const processesOf = (node: NodeStatus): Report[] => [...node.gateways, ...node.executors];
  const processes = nodes.flatMap((node) =>
    processesOf(node).map((it) => [
      node.name,
      `${node.latitude}, ${node.longitude}`,
      it.role,
      String(it.pid),
      `${Math.round(100 * it.load)}%`,
      String(it.calls),
      size(it.residentBytes),
      it.version,
    ]),
  );
  const serving = domains.map(({ domain, release }) => {
    const served = nodes.flatMap((node) => {
      const others = new Set(processesOf(node).map((it) => servedBy(it, domain)));
      others.delete(undefined);
      return others.size === 0
        ? []
        : others.size === 1 && others.has(shortId(release))
          ? node.name
          : `${node.name} (at ${[...others].join(', ')})`;
    });
    return [domain, shortId(release), served.join(', ')];
  });
  const section = (title: string, textsOf: (report: Report) => string[]): string[] => {
    const lines = new Set(
      nodes.flatMap((node) =>
        processesOf(node).flatMap((it) => textsOf(it).map((text) => printable(`${node.name}: ${text}`))),
      ),
    );
    return lines.size > 0 ? [[title, ...lines].join('\n')] : [];
  };
  const stragglers = [...missing.map(describeMissing), ...behind.map(describeBehind)].map(printable);
  const noDomains = knowsDomains ? ['No domain has been synced yet.'] : [];
  return [
    processes.length > 0
      ? table([['NODE', 'PLACE', 'ROLE', 'PID', 'LOAD', 'CALLS', 'MEMORY', 'VERSION'], ...processes])
      : 'No node is running.',
    ...(serving.length > 0 ? [table([['DOMAIN', 'RELEASE', 'SERVED BY'], ...serving])] : noDomains),
    ...(stragglers.length > 0 ? [['MISSING OR BEHIND', ...stragglers].join('\n')] : []),
    ...section('PROBLEMS', (it) => it.problems),
    ...section('SLOWER FALLBACKS', (it) => it.fallbacks ?? []),
  ].join('\n\n');
}

export async function status(flags: Flags): Promise<void> {
  const { reports, pointers, missing, behind, failure } = await inCluster(flags, survey);
  if (failure && reports.length === 0) throw failure;
  const nodes = [...Map.groupBy(reports, ({ node }) => node.name).values()].map((own) => ({
    ...own[0].node,
    gateways: own.filter(({ role }) => role === 'gateway'),
    executors: own.filter(({ role }) => role === 'executor'),
  }));
  nodes.sort((a, b) => a.name.localeCompare(b.name));
  const domains = pointers.map(({ domain, aliases, release }) => ({ domain, aliases, release }));
  print(flags.json, { nodes, domains, missing, behind }, (it) => describe(it, !failure));
  if (failure) throw new UserError(`cannot read the releases from JetStream: ${describeFailure(failure)}.`);
}
