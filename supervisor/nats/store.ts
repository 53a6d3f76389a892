// NATS deletes the streams of a store that is not its cluster's. So each kind of store has its own folder, and an owner.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Member } from '../../cluster/member.ts';
import { UserError } from '../../config/errors.ts';
import { writeWhole } from '../../config/files.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../../sync/formats.ts';

const MOVE = 'Data moves between clusters with "maki backup" and "maki restore".';

interface Owner {
  format: typeof FORMAT;
  cluster: string;
  name: string;
}

const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);
const coreFolder = (dataDir: string): string => join(dataDir, 'core');
const ownerFile = (dataDir: string): string => join(coreFolder(dataDir), 'owner.json');

/** The accounts that have streams in the store under `folder`, and whether it holds a cluster's record of them. */
function inspect(folder: string): { accounts: string[]; isClustered: boolean } {
  const store = join(folder, 'jetstream');
  return {
    accounts: namesIn(store).filter((account) => namesIn(join(store, account, 'streams')).length > 0),
    isClustered: namesIn(store).some((account) => existsSync(join(store, account, '_js_', '_meta_'))),
  };
}

function readOwner(dataDir: string): Owner | undefined {
  const file = ownerFile(dataDir);
  return existsSync(file) ? decodeRecord<Owner>(readFileSync(file), file) : undefined;
}

export function hasLoneData(dataDir: string): boolean {
  return inspect(dataDir).accounts.length > 0;
}

/** Throws unless this server would find all that the folder holds, and keep it. Returns the folder for its store. */
export async function claimStore(dataDir: string, member: Member | undefined): Promise<string> {
  const owner = readOwner(dataDir);
  const core = inspect(coreFolder(dataDir));
  if (inspect(dataDir).isClustered)
    throw new UserError(
      `${join(dataDir, 'jetstream')} is the store of one server of a cluster, and cannot be used alone. ${MOVE}`,
    );
  const isOwner = member?.role === 'core' && owner?.cluster === member.cluster && owner.name === member.name;
  if (owner && !isOwner && core.accounts.length > 0)
    throw new UserError(
      `${dataDir} belongs to the core ${owner.name} of the cluster ${owner.cluster}. Give that core's file with --member, or choose another folder with --data-dir. ${MOVE}`,
    );
  if (member?.role === 'edge' && hasLoneData(dataDir))
    throw new UserError(
      `${dataDir} holds the data of a lone node, which an edge would not serve. Choose another folder with --data-dir. ${MOVE}`,
    );
  if (member?.role !== 'core') return dataDir;
  const isForeign = !isOwner || !core.isClustered || core.accounts.some((account) => account !== member.trust.account);
  if (core.accounts.length > 0 && isForeign)
    throw new UserError(
      `${join(coreFolder(dataDir), 'jetstream')} holds streams that this cluster does not know, and NATS would delete them. Move that folder away. ${MOVE}`,
    );
  if (!isOwner) {
    // With no streams, it holds only another cluster's votes.
    await rm(join(coreFolder(dataDir), 'jetstream'), { recursive: true, force: true });
    const record = encodeRecord<Owner>({ format: FORMAT, cluster: member.cluster, name: member.name });
    await writeWhole(ownerFile(dataDir), record, { durable: true });
  }
  return coreFolder(dataDir);
}
