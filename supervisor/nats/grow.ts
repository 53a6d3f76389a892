// A lone node that becomes a core brings its data along.
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { whileConnected } from '../../bus/connect.ts';
import { backUp } from '../../cluster/backup.ts';
import { LEAST_CORES } from '../../cluster/member.ts';
import { restore } from '../../cluster/restore.ts';
import { messageOf, UserError } from '../../config/errors.ts';
import { syncFolder } from '../../config/files.ts';
import { type EmbeddedNats, type EmbeddedOptions, startEmbeddedNats } from './embedded.ts';

const QUIET = { onWait(): void {}, onBytes(): void {} };

async function hasCores({ monitor }: EmbeddedNats): Promise<boolean> {
  const [server, store] = await Promise.all([
    monitor.read<{ remotes: number }>('varz'),
    monitor.read<{ meta_cluster?: { leader?: string } }>('jsz'),
  ]);
  return (server?.remotes ?? 0) >= LEAST_CORES - 1 && Boolean(store?.meta_cluster?.leader);
}

/** The lone store is only read, and is set aside once the cluster has all of it. A move that is interrupted goes on at the next start. */
export async function moveLoneData(core: EmbeddedNats, options: EmbeddedOptions): Promise<void> {
  const { dataDir, log } = options;
  const [store, file] = [join(dataDir, 'jetstream'), join(dataDir, 'lone.backup')];
  log.info(`this folder holds a lone node's data, which moves into the cluster once ${LEAST_CORES} cores are up`);
  const lone = await startEmbeddedNats({ ...options, storeDir: dataDir, member: undefined });
  const contents = await whileConnected(lone.access.address, (connection) => backUp(connection, file, QUIET)).finally(
    lone.stop,
  );
  while (!(await hasCores(core))) await sleep(250);
  await whileConnected(core.access.address, (connection) =>
    restore(connection, file, contents, { existing: 'resume', ...QUIET }),
  ).catch((error) => {
    throw new UserError(
      `cannot move this node's data into the cluster: ${messageOf(error)}\nThe data is whole in ${store} and in ${file}. To join without it, move ${store} away.`,
    );
  });
  const kept = `${store}-lone-${new Date().toISOString().slice(0, 19).replaceAll(':', '')}`;
  await rename(store, kept);
  await syncFolder(dataDir);
  await rm(file);
  log.info(`the cluster has this node's data. ${kept} is no longer used, and may be deleted`);
}
