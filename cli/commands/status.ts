import { callRoll, type Report } from '../../bus/control.ts';
import { shortId } from '../../sync/formats.ts';
import { Pointers } from '../../sync/pointers.ts';
import { printable } from '../../telemetry/log.ts';
import { locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print, size, table } from '../output.ts';

interface NodeStatus {
  name: string;
  latitude: number;
  longitude: number;
  gateways: Report[];
  executors: Report[];
}

interface Status {
  nodes: NodeStatus[];
  domains: { domain: string; aliases: string[]; release: string }[];
}

function describe({ nodes, domains }: Status): string {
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
      const others = new Set(
        processesOf(node).map((it) => it.releases?.[domain] ?? (it.role === 'gateway' ? 'none' : undefined)),
      );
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
  return [
    processes.length > 0
      ? table([['NODE', 'PLACE', 'ROLE', 'PID', 'LOAD', 'CALLS', 'MEMORY', 'VERSION'], ...processes])
      : 'No node is running.',
    serving.length > 0 ? table([['DOMAIN', 'RELEASE', 'SERVED BY'], ...serving]) : 'No domain has been synced yet.',
    ...section('PROBLEMS', (it) => it.problems),
    ...section('SLOWER FALLBACKS', (it) => it.fallbacks ?? []),
  ].join('\n\n');
}

export async function status(flags: Flags): Promise<void> {
  const [reports, pointers] = await withCluster(locate(flags).address, (connection) =>
    Promise.all([callRoll(connection, true).reports(), new Pointers(connection).all()]),
  );
  const nodes = [...Map.groupBy(reports, ({ node }) => node.name).values()].map((own) => ({
    ...own[0].node,
    gateways: own.filter(({ role }) => role === 'gateway'),
    executors: own.filter(({ role }) => role === 'executor'),
  }));
  nodes.sort((a, b) => a.name.localeCompare(b.name));
  print(
    flags.json,
    { nodes, domains: pointers.map(({ domain, aliases, release }) => ({ domain, aliases, release })) },
    describe,
  );
}
