import { UserError } from '../../config/errors.ts';
import { VERSION } from '../../config/package.ts';
import { controlSockets, orderReload } from '../../supervisor/control-socket.ts';
import { findDataDir } from '../../supervisor/data-dir.ts';
import { installedProgram } from '../../supervisor/tuning.ts';
import type { Flags } from '../flags.ts';
import { count, print } from '../output.ts';

export async function reload({ dataDir: given, config, drainMs, json }: Flags): Promise<void> {
  const dataDir = findDataDir(given, config, (folder) => controlSockets(folder).length > 0);
  const nodes = dataDir ? await orderReload(dataDir, { program: installedProgram(), drainMs }) : [];
  if (nodes.length === 0)
    throw new UserError(
      `no Maki node that can reload is running ${given ? `in ${given}` : 'here'}. Name its folder with --data-dir; one that is older than this command needs a restart.`,
    );
  const sum = (role: 'gateways' | 'executors'): number => nodes.reduce((total, node) => total + node[role], 0);
  print(
    json,
    { version: VERSION, gateways: sum('gateways'), executors: sum('executors') },
    ({ gateways, executors }) =>
      `Version ${VERSION} now runs in ${count(gateways, 'gateway')} and ${count(executors, 'executor')}.`,
  );
}
