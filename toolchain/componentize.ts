import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { promisify, stripVTControlCharacters } from 'node:util';
import { componentEmbed, componentNew } from '@bytecodealliance/jco-transpile/wasm-tools';
import { messageOf, UserError } from '../config/errors.ts';
import { jcoRoot } from '../config/package.ts';
import { fetchWit } from './wit-fetch.ts';
import { WORLD_EXPORTS } from './worlds.ts';

export interface ComponentizeOptions {
  /** JavaScript, TypeScript, or a core module for WASI preview 1. */
  source: string;
  out: string;
  world: string;
  /** The user's own WIT folder. Without it, the world imports whatever interfaces the source does. */
  wit?: string;
  engine: 'starlingmonkey' | 'quickjs';
}

/** Such as `wasi:keyvalue/store@0.2.0-draft`. */
const INTERFACE = /^(?!node:)[a-z][a-z\d-]*:[a-z][a-z\d-]*\/[a-z][a-z\d-]*(@.+)?$/;
/** StarlingMonkey exports `wasi:http` itself for a script that listens for `fetch` events. */
const FETCH_EVENT_EXPORT = 'wasi:http/incoming-handler@0.2.10';

async function bundle(source: string): Promise<{ code: string; imports: string[]; exports: string[] }> {
  const { rolldown } = await import('rolldown');
  try {
    const build = await rolldown({
      input: resolve(source),
      external: INTERFACE,
      platform: 'browser',
      onLog(level, log) {
        if (log.code === 'UNRESOLVED_IMPORT')
          throw new Error(`${log.message}\nA guest has no Node modules, and packages must be installed.`);
        if (level === 'warn') console.error(log.message);
      },
    });
    const { output } = await build.generate({ format: 'esm', codeSplitting: false }).finally(() => build.close());
    return output[0];
  } catch (error) {
    throw new UserError(`cannot bundle ${source}: ${stripVTControlCharacters(messageOf(error))}`);
  }
}

async function writeWorld(folder: string, imports: string[], exported: string): Promise<void> {
  const lines = [...imports.map((name) => `import ${name};`), `export ${exported};`];
  await mkdir(folder);
  await writeFile(join(folder, 'world.wit'), `package maki:script;\nworld script {\n${lines.join('\n')}\n}\n`);
  await fetchWit({ out: folder, base: folder, sources: [], update: false });
}

async function fromScript({ source, world, wit, engine }: ComponentizeOptions, scratch: string): Promise<Uint8Array> {
  const { code, imports, exports } = await bundle(source);

  if (!wit && world === 'wasi-http' && engine === 'quickjs')
    throw new UserError('QuickJS cannot answer a wasi:http request. Use --engine starlingmonkey.');
  const name = { http: 'handler', transform: 'transformer' }[world];
  if (!wit && name && !exports.includes(name))
    throw new UserError(`${source} must export an object named ${name} for the ${world} world.`);
  if (!wit)
    await writeWorld(join(scratch, 'wit'), imports, world === 'wasi-http' ? FETCH_EVENT_EXPORT : WORLD_EXPORTS[world]);
  await writeFile(join(scratch, 'guest.js'), code);
  const flags = [
    ...[
      '--wit',
      wit ? resolve(wit) : 'wit',
      '--world-name',
      wit ? world : 'script',
      '--out',
      'guest.wasm',
      '--backend',
      engine,
    ],
    ...(engine === 'quickjs' ? ['--backend-qjs-disable-async'] : []),
  ];
  await promisify(execFile)(process.execPath, [join(jcoRoot(), 'dist/jco.js'), 'componentize', 'guest.js', ...flags], {
    cwd: scratch,
  }).catch((error) => {
    throw new UserError(
      `jco cannot componentize ${source}:\n${stripVTControlCharacters(error.stderr || error.message)
        .replace(/^ +at .*file:.*\n/gm, '')
        .trim()}`,
    );
  });
  return readFile(join(scratch, 'guest.wasm'));
}

async function fromCoreModule({ source, world, wit }: ComponentizeOptions, scratch: string): Promise<Uint8Array> {
  if (!wit) await writeWorld(join(scratch, 'wit'), [], WORLD_EXPORTS[world]);
  const adapter = await readFile(join(jcoRoot(), 'lib/wasi_snapshot_preview1.reactor.wasm'));
  try {
    const witPath = wit ? resolve(wit) : join(scratch, 'wit');
    const embedded = await componentEmbed({ binary: await readFile(source), witPath, world: wit ? world : 'script' });
    return await componentNew(embedded, [['wasi_snapshot_preview1', adapter]]);
  } catch (error) {
    throw new UserError(`${source} does not fit the ${world} world: ${messageOf(error)}`);
  }
}

/** `out` is replaced only by a whole component. */
export async function componentize(options: ComponentizeOptions): Promise<void> {
  const { source, out, world, wit } = options;
  if (!existsSync(source)) throw new UserError(`${source} does not exist.`);
  if (!wit && !Object.hasOwn(WORLD_EXPORTS, world)) {
    throw new UserError(
      `there is no world "${world}". Use ${Object.keys(WORLD_EXPORTS).join(', ')}, or name your own WIT with --wit.`,
    );
  }
  const scratch = await mkdtemp(join(tmpdir(), 'maki-componentize-'));
  try {
    const component = await (source.endsWith('.wasm') ? fromCoreModule : fromScript)(options, scratch);
    const draft = join(dirname(out), `.${process.pid}.part`);
    await mkdir(dirname(out), { recursive: true });
    await writeFile(draft, component);
    await rename(draft, out);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
