import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../bus/connect.ts';
import { messageOf } from '../../config/errors.ts';
import { EXECUTOR_BLOB_BYTES } from '../../config/limits.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { type Blob, sha256, shortId } from '../../sync/formats.ts';
import type { Release } from '../../sync/release.ts';
import { Replica, type ReplicaOptions } from '../../sync/replica.ts';
import { Secrets } from '../../sync/secrets.ts';
import type { Log } from '../../telemetry/log.ts';
import { SavedEnvs } from './saved-envs.ts';

const RETRY_MS = 10_000;

/** Executors that run different domains may share a data folder, so each set has a list of its own. */
function listName(domains: string[] | undefined): string {
  return domains ? `executors-${shortId(sha256(Buffer.from(domains.toSorted().join())))}.json` : 'executors.json';
}

/** An executor's replica and env values. In a cluster, it keeps on disk all that its functions need while it is cut off. */
export function holdReleases(
  { dataDir, clustered, executor: { domains } }: NodeSettings,
  bus: Bus,
  log: Log,
  envPassphrase: string | undefined,
  hooks: Pick<ReplicaOptions, 'stage' | 'serve' | 'onOutOfTouch'>,
): { replica: Replica; secrets: Pick<Secrets, 'get'> } {
  const secrets = new Secrets(bus.connection);
  const onUnsaved = (error: unknown): void => log.warn('%s', `cannot save env values: ${messageOf(error)}`);
  const envs = envPassphrase === undefined ? undefined : new SavedEnvs(secrets, dataDir, envPassphrase, onUnsaved);

  /** A guest may read any file of its release. Until they are all here, it fetches those that it asks for. */
  const fetchFiles = async ({ id, files, manifest: { domain } }: Release): Promise<void> => {
    for (let attempt = 0; replica.isCurrent(domain, id); attempt++) {
      try {
        return await replica.blobs.ensureAll(id, files.values());
      } catch (error) {
        if (attempt === 0) log.warn('%s', `cannot fetch the files of ${domain} yet: ${messageOf(error)}`);
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  };

  const replica: Replica = new Replica({
    ...{ dataDir, log, memoryBytes: EXECUTOR_BLOB_BYTES, onOutOfTouch: hooks.onOutOfTouch },
    savedAs: clustered ? listName(domains) : undefined,
    stagesSaved: true,
    wants: (domain) => domains?.includes(domain) ?? true,
    async stage(release) {
      // First, as the gateway may serve the release as soon as its files are here, and the link may go at any moment.
      for (const id of envs ? release.envIds() : []) await envs?.get(id);
      const components = release.components().map(({ path }) => release.files.get(path) as Blob);
      // In the release's turn, so that the link carries them once for the whole node.
      if (clustered && !(await replica.blobs.hasAll(components))) await replica.blobs.ensureAll(release.id, components);
      await hooks.stage(release);
    },
    serve(domain, release, since) {
      hooks.serve(domain, release, since);
      if (clustered && release?.components().length) setImmediate(fetchFiles, release);
    },
    onPrune: async (kept, beforeMs) => envs?.prune(new Set(kept.flatMap((release) => release.envIds())), beforeMs),
  });
  return { replica, secrets: envs ?? secrets };
}
