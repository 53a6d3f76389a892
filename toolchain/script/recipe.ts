import { realpathSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type { Declared, Project } from '../../config/project.ts';
import { WORLD_EXPORTS } from '../worlds.ts';
import type { ScriptOptions } from './assemble.ts';

const PLAIN_COMMAND = /^\s*maki componentize((?: +[\w./@=-]+)+)\s*$/;
const FLAGS = {
  out: { type: 'string', short: 'o' },
  world: { type: 'string', default: 'http' },
  engine: { type: 'string', default: 'starlingmonkey' },
} as const;

/** How to build a component that Maki needs no shell for: it has `main`, or a plain `maki componentize` command. */
export function scriptOf(project: Project, { main, build, env, file }: Declared): ScriptOptions | undefined {
  const base = realpathSync(dirname(project.file));
  if (main) return { ...main, base, env, world: 'wasi-http', engine: 'starlingmonkey' };
  const words = PLAIN_COMMAND.exec(build?.command ?? '')?.[1]
    .trim()
    .split(/ +/);
  if (!words) return undefined;
  try {
    const { values, positionals } = parseArgs({ args: words, options: FLAGS, allowPositionals: true });
    const { out = '', world, engine } = values;
    const isPlain = positionals.length === 1 && !/\.(wasm|py)$/.test(positionals[0]) && resolve(base, out) === file;
    if (!isPlain || !Object.hasOwn(WORLD_EXPORTS, world) || (engine !== 'starlingmonkey' && engine !== 'quickjs'))
      return undefined;
    return { source: positionals[0], base, env, world, engine };
  } catch {
    // It has other flags, which the command itself will judge.
    return undefined;
  }
}
