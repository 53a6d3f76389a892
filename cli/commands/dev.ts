import { once } from 'node:events';
import { isIP } from 'node:net';
import { basename, dirname, relative } from 'node:path';
import { watch } from 'chokidar';
import { messageOf, UserError } from '../../config/errors.ts';
import { isInside } from '../../config/files.ts';
import { loadProject } from '../../config/load.ts';
import type { Declared, Project } from '../../config/project.ts';
import { createInspector } from '../../executor/engine/inspect.ts';
import { projectDataDir } from '../../supervisor/data-dir.ts';
import type { RunningNode } from '../../supervisor/node.ts';
import { draftProject, type Inspect } from '../../sync/draft.ts';
import { removeDomain } from '../../sync/manage.ts';
import { Pointers } from '../../sync/pointers.ts';
import { publish } from '../../sync/publish.ts';
import { Rollout } from '../../sync/rollout.ts';
import { buildProject } from '../../toolchain/build.ts';
import { runsFromScript, useScripts } from '../../toolchain/script/dev.ts';
import { withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { announceReady, runNode } from '../node.ts';
import { warn } from '../output.ts';
import { describeDomain } from './sync.ts';

/** An editor's save, or a checkout, is many changes in a row. */
const SETTLE_MS = 50;
const UNWATCHED = new Set(['.git', '.maki', 'node_modules', 'target', '__pycache__', '.venv']);
const MAX_URLS = 12;

async function deploy(
  flags: Flags & { ownsData: boolean },
  node: RunningNode,
  inspect: Inspect,
): Promise<{ project: Project; paths: string[] }> {
  const project = loadProject(flags.config, { exclude: [node.dataDir], fromScripts: true });
  return withCluster(node.address, async (connection) => {
    const rollout = new Rollout(connection);
    const inputs = await useScripts(project, flags, console.log);
    const drafts = await draftProject(project, inspect, () => {});
    // The project's own NATS holds this project alone, so what it no longer names can go.
    for (const { domain } of flags.ownsData ? await new Pointers(connection).all() : []) {
      if (!project.domains.some(({ name }) => name === domain)) await removeDomain(connection, domain);
    }
    node.setLoopbackDomain(project.domains[0].name);
    const options = { dryRun: false, replicas: flags.replicas, progress() {}, rollout };
    const { domains } = await publish(connection, drafts, options);
    for (const summary of domains) if (summary.changed) node.log.info(describeDomain(summary, false));
    return { project, paths: pathsOf(project, inputs) };
  });
}

function printUrls({ domains: [first, ...others] }: Project, { listening }: RunningNode): void {
  const base = listening.url?.replace('127.0.0.1', 'localhost');
  const routes = first.functions.flatMap(({ settings }) => settings.route.replace(/\*$/, '') || []);
  const lines = [
    ...[...new Set(['/', ...routes])].map((path) => `  ${base}${encodeURI(path)}`),
    ...others.map(({ name }) => `  curl -H "Host: ${name}" ${base}/`),
  ];
  console.log(`\nTry:\n${lines.slice(0, MAX_URLS).join('\n')}\n`);
}

/** Scripts may import files from beside the project. Its installed packages change with its lock file. */
const pathsOf = ({ file, domains, envFiles }: Project, inputs: string[]): string[] => [
  dirname(file),
  ...domains.map(({ folder }) => folder),
  ...envFiles,
  ...inputs.filter((input) => !isInside(dirname(file), input) && !input.includes('/node_modules/')),
];

/** Calls `rebuild` after each burst of changes, never twice at once. It may return more paths to watch. */
async function onChanges(paths: string[], dataDir: string, rebuild: () => Promise<string[]>): Promise<() => void> {
  const watched = new Set(paths);
  const ignored = (path: string): boolean =>
    isInside(dataDir, path) || (UNWATCHED.has(basename(path)) && !watched.has(path));
  const watcher = watch(paths, { ignoreInitial: true, ignored, followSymlinks: false });
  let timer: NodeJS.Timeout | undefined;
  let queued = false;
  let running = Promise.resolve();
  const run = async (): Promise<void> => {
    queued = false;
    for (const path of await rebuild()) if (!watched.has(path) && watched.add(path)) watcher.add(path);
  };
  const schedule = (): void => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!queued) running = running.then(run);
      queued = true;
    }, SETTLE_MS);
  };
  await once(
    watcher.on('all', schedule).on('error', (error) => warn([`cannot watch for changes: ${messageOf(error)}`])),
    'ready',
  ).catch(() => {});
  return schedule;
}

export async function dev(given: Flags): Promise<void> {
  const host = given.host ?? '127.0.0.1';
  if (host !== 'localhost' && host !== '::1' && !(isIP(host) && host.startsWith('127.'))) {
    throw new UserError(`maki dev listens on loopback only, and ${host} is not. Use "maki serve" to face a network.`);
  }
  const dataDir = given.dataDir ?? projectDataDir(given.config);
  const flags = {
    ...given,
    host,
    dataDir,
    accessLog: true,
    durability: given.durability ?? 'periodic',
    logFormat: given.logFormat ?? 'text',
    ownsData: !given.nats && !given.dataDir,
  };
  const failed = new Map();
  const build = (skips: (project: Project, component: Declared) => boolean): Promise<unknown> => {
    const project = loadProject(flags.config, { built: false });
    return buildProject(project, { say: console.log, failed, only: (component) => !skips(project, component) });
  };
  // A component with a command is on disk from the start, for other commands to find.
  await build((_, { main }) => main !== undefined);
  warn(loadProject(flags.config, { exclude: [dataDir], fromScripts: true }).warnings);

  await runNode({ ...flags, gateways: flags.gateways ?? 1 }, ['gateway', 'executor'], async (node) => {
    const inspect = createInspector(node.dataDir);
    const { project, paths } = await deploy(flags, node, inspect);
    const recheck = await onChanges(paths, node.dataDir, async () => {
      try {
        await build(runsFromScript);
        return (await deploy(flags, node, inspect)).paths;
      } catch (error) {
        for (const line of messageOf(error).split('\n')) node.log.error('%s', line);
        node.log.warn(
          `the last good release keeps serving; waiting for a change in ${relative('.', dirname(project.file)) || '.'}`,
        );
        return [];
      }
    });
    // Something may have changed before the watching began.
    recheck();
    announceReady(node);
    printUrls(project, node);
  });
}
