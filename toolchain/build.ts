import { existsSync, mkdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { messageOf, UserError } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import { VERSION } from '../config/package.ts';
import { componentsOf, type Declared, type Project } from '../config/project.ts';
import { decodeRecord, encodeRecord, FORMAT, sha256 } from '../sync/formats.ts';
import { assemble, type Script, type ScriptOptions } from './script/assemble.ts';
import { scriptOf } from './script/recipe.ts';
import { snapshot } from './script/snapshot.ts';
import { runBuildCommand } from './shell.ts';
import { cargoInputs, differences, hashOf, hashSources, type SourceHashes } from './sources.ts';

interface Attempt {
  /** The command, or the hash of the script that Maki made. */
  recipe: string;
  sources: SourceHashes;
  /** The hash of what it built. */
  output: string;
  /** Sources that changed while it ran: the build's own files, or an edit. */
  touched: string[];
  /** The files that its tools said they read. */
  inputs?: string[];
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
  /** Without it, all are built. */
  only?(component: Declared): boolean;
}

/** A component that can be built, and what is known of its last build. */
interface Target {
  project: Project;
  component: Declared;
  name: string;
  last: Attempt | undefined;
}

const stateFileOf = (project: Project): string => join(dirname(project.file), '.maki', 'builds.json');
const recipeOf = ({ build }: Declared): string => `${VERSION} ${build?.command}`;

function readState(project: Project): State {
  try {
    return decodeRecord<State>(readFileSync(stateFileOf(project)), stateFileOf(project));
  } catch {
    return { format: FORMAT, builds: {} };
  }
}

function targetsOf(project: Project): Target[] {
  const { builds } = readState(project);
  const buildable = project.domains.flatMap(componentsOf).filter(({ build, main }) => build ?? main);
  return [...new Map(buildable.map((it) => [it.file, it])).values()].map((component) => {
    const name = relative(realpathSync(dirname(project.file)), component.file);
    return { project, component, name, last: builds[name] };
  });
}

/**
 * What to remember of the sources. A file that changed during the build is taken for an edit, which needs another
 * build, unless it is new or changed during the last build too. So a build that writes to its sources settles.
 */
function settle(
  before: SourceHashes,
  after: SourceHashes,
  last: Attempt | undefined,
): Pick<Attempt, 'sources' | 'touched'> {
  const touched = differences(before, after);
  const edits = touched.filter((path) => path in before && path in after && !last?.touched.includes(path));
  return { sources: { ...after, ...Object.fromEntries(edits.map((path) => [path, before[path]])) }, touched };
}

async function runCommand(
  { project, component, name, last }: Target,
  { force, say, failed }: BuildOptions,
): Promise<Attempt | undefined> {
  const [base, recipe, failure] = [dirname(project.file), recipeOf(component), failed?.get(name)];
  const command = component.build?.command as string;
  let inputs = last?.inputs;
  const before = hashSources(project, component, inputs);
  const isSame = (it: Attempt | undefined): boolean =>
    it?.recipe === recipe && differences(it.sources, before).length === 0;
  if (!force && isSame(last) && last?.output === hashOf(component.file)) return undefined;
  if (failure && isSame(failure)) throw failure.error;

  say(`building ${name}`);
  mkdirSync(dirname(component.file), { recursive: true });
  const attempt = (): Attempt => ({
    recipe,
    inputs,
    output: hashOf(component.file),
    ...settle(before, hashSources(project, component, inputs), failure ?? last),
  });
  try {
    const reported = await runBuildCommand(command, base);
    if (!existsSync(component.file))
      throw new UserError('was not written by its build command. Commands run in the folder of makiatto.toml.');
    inputs = [...reported, ...(/\bcargo\b/.test(command) ? cargoInputs(base) : [])].map((file) =>
      relative(realpathSync(base), file),
    );
  } catch (thrown) {
    const error = new UserError(`${component.where}: ${name} ${messageOf(thrown)}`);
    failed?.set(name, { ...attempt(), error });
    throw error;
  }
  failed?.delete(name);
  return attempt();
}

/** Names the component in the user's mistakes. */
export async function naming<T>({ where, settings }: Declared, work: Promise<T>): Promise<T> {
  return work.catch((error) => {
    throw error instanceof UserError
      ? new UserError(`${where}: ${settings.path.slice(1)} did not build: ${error.message}`)
      : error;
  });
}

const scriptRecipe = (script: Script, { engine }: ScriptOptions): string =>
  `${VERSION} ${engine} ${script.world} ${sha256(Buffer.from(script.text))}`;

/** Bundling is quick, and its result says exactly whether anything has changed. */
async function buildScript(
  { component, name, last }: Target,
  options: ScriptOptions,
  { force, say }: BuildOptions,
): Promise<Attempt | undefined> {
  const script = await naming(component, assemble(options));
  const recipe = scriptRecipe(script, options);
  if (!force && last?.recipe === recipe && last.output === hashOf(component.file)) return undefined;
  say(`building ${name}`);
  const { writeComponent } = await import('./componentize.ts');
  await writeComponent(component.file, await naming(component, snapshot(script, options, say)));
  return { recipe, output: hashOf(component.file), sources: {}, touched: [] };
}

/** Builds the components whose sources, command or output have changed. */
export async function buildProject(
  project: Project,
  options: BuildOptions,
): Promise<{ built: number; skipped: number }> {
  const targets = targetsOf(project).filter(({ component }) => options.only?.(component) ?? true);
  let built = 0;
  for (const target of targets) {
    const script = scriptOf(project, target.component);
    const attempt = await (script ? buildScript(target, script, options) : runCommand(target, options));
    if (!attempt) continue;
    const state = readState(project);
    state.builds[target.name] = attempt;
    await writeWhole(stateFileOf(project), encodeRecord(state));
    built++;
  }
  return { built, skipped: targets.length - built };
}

/** Whether a sync may build the component by itself: it needs no shell, and it is not one that was built elsewhere. */
export function buildsAtSync(project: Project, component: Declared): boolean {
  const script = scriptOf(project, component);
  if (!script || !existsSync(resolve(script.base, script.source))) return false;
  return (
    component.main !== undefined || targetsOf(project).some((it) => it.component.file === component.file && it.last)
  );
}

async function whyStale({ project, component, last }: Target): Promise<string | undefined> {
  const options = scriptOf(project, component);
  const isKnown = last?.output === hashOf(component.file);
  const script = options && (await assemble(options).catch(() => undefined));
  if (isKnown && script) return last.recipe === scriptRecipe(script, options) ? undefined : 'its sources have changed';
  if (isKnown && !options) {
    const [changed] = differences(last.sources, hashSources(project, component, last.inputs));
    if (changed) return `${changed} has changed`;
    return last.recipe.endsWith(` ${component.build?.command}`) ? undefined : 'its command has changed';
  }
  // It was built by other means, so only the times can tell.
  const sources = script ? script.inputs : Object.keys(hashSources(project, component, last?.inputs));
  const base = dirname(project.file);
  const timeOf = (file: string): number => statSync(resolve(base, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const newer = sources.find((file) => timeOf(file) > timeOf(component.file));
  return newer && `${relative(base, resolve(base, newer))} is newer`;
}

/** A warning for each component that is older than its sources. */
export async function staleComponents(project: Project, only?: BuildOptions['only']): Promise<string[]> {
  const warnings: string[] = [];
  for (const target of targetsOf(project).filter(({ component }) => only?.(component) ?? true)) {
    const why = await whyStale(target);
    if (why)
      warnings.push(`${target.component.where}: ${target.name} is older than its sources: ${why}. Run "maki build".`);
  }
  return warnings;
}
