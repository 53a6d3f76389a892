import { defaultDataDir } from '../../config/files.ts';
import { loadProject } from '../../config/load.ts';
import { componentsOf, type Declared, type Project } from '../../config/project.ts';
import { createInspector } from '../../executor/engine/inspect.ts';
import { draftProject } from '../../sync/draft.ts';
import { shortId } from '../../sync/formats.ts';
import { type DomainSummary, publish, type SyncSummary } from '../../sync/publish.ts';
import { locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { count, print, size, warn, withProgress } from '../output.ts';

export function describeDomain(it: DomainSummary, dryRun: boolean): string {
  const contents = `${count(it.files, 'file')}, ${count(it.functions, 'function')}, ${count(it.transforms, 'transform')}`;
  if (!it.changed && it.uploadedBlobs === 0)
    return `${it.domain}: unchanged at release ${shortId(it.release)} (${contents})`;
  const upload = `${count(it.uploadedBlobs, 'new blob')} (${size(it.uploadedBytes)})`;
  return dryRun
    ? `${it.domain}: would switch (${contents}) and upload ${upload}`
    : `${it.domain}: release ${shortId(it.release)} (${contents}), uploaded ${upload}`;
}

function describe({ domains, dryRun, gateways, executors }: SyncSummary): string {
  const served =
    gateways > 0
      ? `Live on ${count(gateways, 'gateway')} and ${count(executors, 'executor')}.`
      : 'Stored. No gateway is running to serve it.';
  return [...domains.map((it) => describeDomain(it, dryRun)), dryRun ? 'Nothing was changed.' : served].join('\n');
}

/** Builds the scripts that Maki can build by itself, and gives a warning for each other component that is stale. */
async function freshen({ config, dryRun }: Flags & { dryRun?: boolean }): Promise<string[]> {
  let project: Project;
  try {
    project = loadProject(config, { built: false });
  } catch {
    // The full check that follows names these problems among all others.
    return [];
  }
  if (!project.domains.flatMap(componentsOf).some(({ build, main }) => build ?? main)) return [];
  const { buildProject, buildsAtSync, staleComponents } = await import('../../toolchain/build.ts');
  const builds = (component: Declared): boolean => !dryRun && buildsAtSync(project, component);
  await buildProject(project, { say: console.error, only: builds });
  return staleComponents(project, (component) => !builds(component));
}

export async function sync(flags: Flags & { dryRun?: boolean; requireAll?: boolean }): Promise<void> {
  // Mistakes in the project are worth hearing of even when no node runs.
  const [located] = await Promise.allSettled([locate(flags)]);
  const dataDir = located.status === 'fulfilled' ? located.value.dataDir : (flags.dataDir ?? defaultDataDir());
  const stale = await freshen(flags);
  const project = loadProject(flags.config, { exclude: [dataDir] });
  warn([...project.warnings, ...stale]);
  const summary = await withProgress(async (progress) => {
    const drafts = await draftProject(project, createInspector(dataDir), progress);
    if (located.status === 'rejected') throw located.reason;
    const options = { dryRun: flags.dryRun ?? false, replicas: flags.replicas, requireAll: flags.requireAll, progress };
    return withCluster(located.value.address, (connection) => publish(connection, drafts, options));
  });
  warn(summary.warnings);
  print(flags.json, summary, describe);
}
