import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { UserError } from '../config/errors.ts';
import { modulePath, NEEDED_NODE_FLAGS } from '../config/package.ts';

export const INSTALL: Record<string, string> = {
  cargo: 'Install Rust from https://rustup.rs, then run: rustup target add wasm32-wasip2',
  go: 'Install Go 1.25 or later from https://go.dev/dl',
  tinygo: 'Install TinyGo from https://tinygo.org',
  'wit-bindgen': 'Install it with: cargo install wit-bindgen-cli@0.50.0',
  'componentize-py': 'Install it with: pip install componentize-py',
  'wasm-tools': 'Install it with: cargo install wasm-tools',
  jco: 'Use "maki componentize", which has jco built in',
  javy: 'Javy cannot export these worlds. Use "maki componentize --engine quickjs"',
};
const ADD_TARGET = 'Add the target with: rustup target add wasm32-wasip2';

/** Runs the command, and ends its whole group when our end of the pipe closes, so that no build outlives Maki. */
const KEEPER = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & sh -c "$1" </dev/null 3<&-';

/** Names a file, to which `maki componentize` adds the paths that it has read, each followed by a NUL. */
export const INPUTS_VARIABLE = 'MAKI_BUILD_INPUTS';

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/** Build commands find this very `maki`, and the project's npm tools. */
function environment(base: string): NodeJS.ProcessEnv {
  const bin = join(base, '.maki', 'bin');
  mkdirSync(bin, { recursive: true });
  const command = [process.execPath, ...NEEDED_NODE_FLAGS, modulePath('cli/maki')].map(quote).join(' ');
  writeFileSync(join(bin, 'maki'), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  return { ...process.env, PATH: [bin, join(base, 'node_modules', '.bin'), process.env.PATH].join(delimiter) };
}

/**
 * Runs a build command in `base`, with its output on our stderr. Gives the files that it reported as read. Throws with
 * words that follow the component's name.
 */
export async function runBuildCommand(command: string, base: string): Promise<string[]> {
  const inputList = join(base, '.maki', `inputs-${process.pid}`);
  const env = { ...environment(base), [INPUTS_VARIABLE]: inputList };
  writeFileSync(inputList, '');
  const tools = command
    .split(/&&|\|\||[;|\n]/)
    .map((part) => /^\s*(?:\w+=\S*\s+)*([\w-]+)(?:\s|$)/.exec(part)?.[1] ?? '');
  const isMissing = (tool: string): boolean =>
    spawnSync('/bin/sh', ['-c', 'command -v "$1"', 'sh', tool], { env }).status !== 0;

  const child = spawn('/bin/sh', ['-c', KEEPER, 'sh', command], {
    cwd: base,
    env,
    stdio: ['pipe', 2, 'pipe'],
    detached: true,
  });
  let tail = '';
  child.stderr?.on('data', (bytes) => {
    process.stderr.write(bytes);
    tail = (tail + bytes).slice(-65_536);
  });
  const [code] = await once(child, 'close');
  const inputs = readFileSync(inputList, { encoding: 'utf8', flag: 'a+' }).split('\0').slice(0, -1);
  rmSync(inputList);
  if (code === 0) return inputs;
  const missing = code === 127 ? tools.find((tool) => tool && isMissing(tool)) : undefined;
  if (missing)
    throw new UserError(
      `needs ${missing}, which is not on PATH. ${Object.hasOwn(INSTALL, missing) ? INSTALL[missing] : 'Install it.'}`,
    );
  const hint = tail.includes('`wasm32-wasip2` target may not be installed') ? ` ${ADD_TARGET}` : '';
  throw new UserError(`did not build: its command ended with ${code === null ? 'a signal' : `code ${code}`}.${hint}`);
}
