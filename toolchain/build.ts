import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import picomatch from 'picomatch';
import { UserError } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import { VERSION } from '../config/package.ts';
import { componentsOf, type Declared, type Project } from '../config/project.ts';
import { decodeRecord, encodeRecord, FORMAT, sha256 } from '../sync/formats.ts';
import { runBuildCommand } from './shell.ts';

const NOT_SOURCE = /^(\..*|node_modules|target|__pycache__|venv|makiatto\.toml)$/;

type Hashes = Record<string, string>;

interface Attempt {
  recipe: string;
  sources: Hashes;
  /** The hash of what it built. */
  output: string;
  /** Sources that changed while it ran: the build's own files, or an edit. */
  touched: string[];
}

interface State {
  format: typeof FORMAT;
  builds: Record<string, Attempt>;
}

export interface BuildOptions {
  force?: boolean;
  say(text: string): void;
  /** Failed attempts by component. If given, one is not repeated until its sources change. */
  failed?: Map<string, Attempt & { error: Error }>;
}

function hashOf(file: string): string {
  try {
    return sha256(readFileSync(file));
  } catch {
    return '';
  }
}

/** Without `sources`, all of the project counts but for what it serves and what tools leave behind. */
function hashSources(project: Project, { build }: Declared): Hashes {
  const base = dirname(project.file);
  const outputs = project.domains.flatMap(componentsOf).map(({ file }) => file);
  const served = build?.sources ? [] : project.domains.map(({ folder }) => folder);
  const skipped = new Set(
    [...outputs, ...served]
      .map((path) => relative(realpathSync(base), path))
      .concat(outputs.map((path) => relative(base, path))),
  );
  const globs = (build?.sources ?? ['**']).map((glob) => glob.replace(/^\.\//, '').replace(/\/$/, ''));
  const hashes: Hashes = {};
  const visit = (path: string, matches: (path: string) => boolean): void => {
    const info = statSync(join(base, path), { throwIfNoEntry: false });
    if (info?.isFile() && matches(path)) hashes[path] = hashOf(join(base, path));
    for (const entry of info?.isDirectory() ? readdirSync(join(base, path), { withFileTypes: true }) : []) {
      const child = join(path, entry.name);
      const loops = entry.isSymbolicLink() && statSync(join(base, child), { throwIfNoEntry: false })?.isDirectory();
      if (!NOT_SOURCE.test(entry.name) && !skipped.has(child) && !loops) visit(child, matches);
    }
  };
  for (const glob of globs) {
    const { base: start, isGlob } = picomatch.scan(glob);
    visit(start, isGlob ? picomatch(glob, { dot: true }) : () => true);
  }
  return hashes;
}

function differences(a: Hashes, b: Hashes): string[] {
  return [...new Set([...Object.keys(a), ...Object.keys(b)])].filter((path) => a[path] !== b[path]);
}

/**
 * What to remember of the sources. A file that changed during the build is taken for an edit, which needs another
 * build, unless it is new or changed during the last build too. So a build that writes to its sources settles.
 */
function settle(before: Hashes, after: Hashes, last: Attempt | undefined): Pick<Attempt, 'sources' | 'touched'> {
  const touched = differences(before, after);
  const edits = touched.filter((path) => path in before && !last?.touched.includes(path));
  return { sources: { ...after, ...Object.fromEntries(edits.map((path) => [path, before[path]])) }, touched };
}

function readState(file: string): State {
  try {
    return decodeRecord<State>(readFileSync(file), file);
  } catch {
    return { format: FORMAT, builds: {} };
  }
}

/** Runs the build commands of the components whose sources, command or output have changed. */
export async function buildProject(
  project: Project,
  { force, say, failed }: BuildOptions,
): Promise<{ built: number; skipped: number }> {
  const base = dirname(project.file);
  const stateFile = join(base, '.maki', 'builds.json');
  const state = readState(stateFile);
  const buildable = new Map(
    project.domains.flatMap(componentsOf).flatMap((it) => (it.build ? [[it.file, it] as const] : [])),
  );
  let built = 0;
  for (const [file, component] of buildable) {
    const name = relative(realpathSync(base), file);
    const command = component.build?.command as string;
    const recipe = `${VERSION} ${command}`;
    const before = hashSources(project, component);
    const isSame = (last: Attempt | undefined): boolean =>
      last?.recipe === recipe && differences(last.sources, before).length === 0;
    const [success, failure] = [state.builds[name], failed?.get(name)];
    if (!force && isSame(success) && success.output === hashOf(file)) continue;
    if (failure && isSame(failure)) throw failure.error;

    say(`building ${name}`);
    mkdirSync(dirname(file), { recursive: true });
    const attempt = (): Attempt => ({
      recipe,
      output: hashOf(file),
      ...settle(before, hashSources(project, component), failure ?? success),
    });
    try {
      await runBuildCommand(command, base);
      if (!existsSync(file))
        throw new UserError('was not written by its build command. Commands run in the folder of makiatto.toml.');
    } catch (thrown) {
      const error = new UserError(`${component.where}: ${name} ${(thrown as Error).message}`);
      failed?.set(name, { ...attempt(), error });
      throw error;
    }
    state.builds[name] = attempt();
    failed?.delete(name);
    await writeWhole(stateFile, encodeRecord(state));
    built++;
  }
  return { built, skipped: buildable.size - built };
}
