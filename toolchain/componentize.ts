import { appendFileSync, existsSync } from 'node:fs';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, extname, join, resolve } from 'node:path';
import { componentEmbed, componentNew } from '@bytecodealliance/jco-transpile/wasm-tools';
import { messageOf, UserError } from '../config/errors.ts';
import { jcoRoot } from '../config/package.ts';
import { buildPython } from './python.ts';
import { assemble, type ScriptOptions } from './script/assemble.ts';
import { snapshot } from './script/snapshot.ts';
import { withScratch, writeWorld } from './script/world.ts';
import { INPUTS_VARIABLE } from './shell.ts';
import { WORLD_EXPORTS } from './worlds.ts';

/** The source is JavaScript, TypeScript, Python, or a core module for WASI preview 1. */
export type ComponentizeOptions = Omit<ScriptOptions, 'base'> & { out: string };

/** Tells the `maki build` that runs this command what else to watch. */
function reportInputs(files: string[]): void {
  const list = process.env[INPUTS_VARIABLE];
  if (list) appendFileSync(list, files.map((file) => `${resolve(file)}\0`).join(''));
}

async function fromScript(given: ComponentizeOptions): Promise<Uint8Array> {
  const options = { ...given, base: process.cwd() };
  const script = await assemble(options);
  reportInputs(script.inputs);
  return snapshot(script, options, console.error);
}

async function fromPython({ source, world, wit }: ComponentizeOptions): Promise<Uint8Array> {
  if (wit) throw new UserError('--wit is not for Python. For a world of your own, run componentize-py itself.');
  const { component, inputs } = await buildPython(source, world);
  reportInputs(inputs);
  return component;
}

function fromCoreModule({ source, world, wit }: ComponentizeOptions): Promise<Uint8Array> {
  return withScratch(async (scratch) => {
    if (!wit) await writeWorld(scratch, [], WORLD_EXPORTS[world]);
    const adapter = await readFile(join(jcoRoot(), 'lib/wasi_snapshot_preview1.reactor.wasm'));
    try {
      const witPath = wit ? resolve(wit) : scratch;
      const embedded = await componentEmbed({ binary: await readFile(source), witPath, world: wit ? world : 'script' });
      return await componentNew(embedded, [['wasi_snapshot_preview1', adapter]]);
    } catch (error) {
      throw new UserError(`${source} does not fit the ${world} world: ${messageOf(error)}`);
    }
  });
}

/** `out` is replaced only by a whole component. */
export async function writeComponent(out: string, component: Uint8Array): Promise<void> {
  const draft = join(dirname(out), `.${process.pid}.part`);
  await mkdir(dirname(out), { recursive: true });
  await writeFile(draft, component);
  await rename(draft, out);
}

export async function componentize(options: ComponentizeOptions): Promise<void> {
  const { source, out, world, wit } = options;
  if (!existsSync(source)) throw new UserError(`${source} does not exist.`);
  if (!wit && !Object.hasOwn(WORLD_EXPORTS, world)) {
    throw new UserError(
      `there is no world "${world}". Use ${Object.keys(WORLD_EXPORTS).join(', ')}, or name your own WIT with --wit.`,
    );
  }
  await writeComponent(
    out,
    await ({ '.wasm': fromCoreModule, '.py': fromPython }[extname(source)] ?? fromScript)(options),
  );
}
