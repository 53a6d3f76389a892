// Puts a module and an engine into a component, with jco.
import { execFile } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify, stripVTControlCharacters } from 'node:util';
import { jcoRoot } from '../../config/package.ts';
import { WORLD_EXPORTS } from '../worlds.ts';
import type { Script, ScriptOptions } from './assemble.ts';
import { withScratch, writeWorld } from './world.ts';

/** StarlingMonkey exports `wasi:http` itself for a script that listens for `fetch` events. */
const FETCH_EVENT_EXPORT = 'wasi:http/incoming-handler@0.2.10';
/** The function of each world's export, which the layer calls in the user's module. */
const ENTRY_POINTS: Record<string, string> = {
  handler: 'handleRequest',
  transformer: 'transform',
  incomingHandler: 'handle',
};

export type ScriptShape = Pick<Script, 'world' | 'imports' | 'layerImports' | 'exports'>;

/** jco failed. The message is what it printed. */
export class EngineFailed extends Error {}

/** A world takes one version of a package, so the layer follows the user's choice. */
function importsOf({ imports, layerImports }: ScriptShape): [asked: string, imported: string][] {
  const versionOf = (name: string): string | undefined =>
    imports.find((other) => other.split('/')[0] === name.split('/')[0])?.split('@')[1];
  return [...new Set([...imports, ...layerImports])].map((name) => [
    name,
    imports.includes(name) || !versionOf(name) ? name : `${name.split('@')[0]}@${versionOf(name)}`,
  ]);
}

/** The parts of an engine's module that join it to `guest`, an expression for what the layer offers. */
export function glueFor(shape: ScriptShape, guest: string): { listener: string; link: string; declarations: string } {
  const imports = importsOf(shape);
  const entryPoints = Object.entries(ENTRY_POINTS).filter(([name]) => shape.exports.includes(name));
  const listens = entryPoints.length === 0;
  return {
    listener: listens ? `globalThis.addEventListener?.("fetch", (event) => ${guest}.onFetch(event));` : '',
    link: `{ offered: {}, imports: { ${imports.map(([asked], at) => `${JSON.stringify(asked)}: $${at}`)} } }`,
    declarations: [
      ...imports.map(([, imported], at) => `import * as $${at} from ${JSON.stringify(imported)};`),
      ...entryPoints.map(
        ([name, method]) =>
          `export const ${name} = { ${method}: (...values) => ${guest}.call("${name}", "${method}", values) };`,
      ),
    ].join('\n'),
  };
}

export const isEntryPoint = (name: string): boolean => Object.hasOwn(ENTRY_POINTS, name);

/** `wit` is an absolute path. Stack traces name the module as `file`. */
export function embed(
  module: { file: string; text: string },
  shape: ScriptShape,
  { wit, engine }: Pick<ScriptOptions, 'wit' | 'engine'>,
): Promise<Uint8Array> {
  return withScratch(async (scratch) => {
    const imports = [...new Set(importsOf(shape).map(([, imported]) => imported))];
    const exported = shape.world === 'wasi-http' ? FETCH_EVENT_EXPORT : WORLD_EXPORTS[shape.world];
    if (!wit) await writeWorld(join(scratch, 'wit'), imports, exported);
    await writeFile(join(scratch, module.file), module.text);
    const flags = [
      '--wit',
      wit ?? 'wit',
      '--world-name',
      wit ? shape.world : 'script',
      '--out',
      'guest.wasm',
      '--backend',
      engine,
    ];
    if (engine === 'quickjs') flags.push('--backend-qjs-disable-async');
    const command = [join(jcoRoot(), 'dist/jco.js'), 'componentize', module.file, ...flags];
    await promisify(execFile)(process.execPath, command, { cwd: scratch }).catch((error) => {
      throw new EngineFailed(
        stripVTControlCharacters(error.stderr || error.message)
          .replace(/^ +at .*file:.*\n/gm, '')
          .trim(),
      );
    });
    return readFile(join(scratch, 'guest.wasm'));
  });
}
