import { randomBytes } from 'node:crypto';
import { CORES, writeMembers } from './members.ts';
import { addHost } from './network.ts';

export const randomFiles = (count, bytes) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`f${at}`, randomBytes(bytes)]));

/** Three cores on one host with a fast link, and the files of an edge and a deployer. */
export async function startHub() {
  const on = await addHost('hub');
  const cluster = await writeMembers(
    [4222, 5222, 6222].map((port) => `${on.address}:${port}`),
    ['--edge', 'shop'],
  );
  const cores = await Promise.all(CORES.map((name) => cluster.start(name, { on })));
  return { ...cluster, on, cores };
}
