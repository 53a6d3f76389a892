// Builds a Python module into a component with componentize-py, around `runtime/python`.
import { spawnSync } from 'node:child_process';
import { cpSync, globSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, UserError } from '../config/errors.ts';
import { PACKAGE_ROOT } from '../config/package.ts';
import { WASI_VERSION } from '../config/wit.ts';
import { withScratch, writeWorld } from './script/world.ts';
import { INSTALL } from './shell.ts';
import { WORLD_EXPORTS } from './worlds.ts';

/** Where `pip install --target packages` and virtual environments put packages, from the module's folder. */
const PACKAGE_FOLDERS = ['packages', '.venv/lib/python*/site-packages', 'venv/lib/python*/site-packages'];
const NOT_OWN = /^(packages|venv|node_modules|__pycache__)$/;
/** By the name in `wit_world.imports`. A group is imported if the project's files have one of its words. */
const OPTIONAL_IMPORTS: Record<string, string>[] = [
  { keyvalue: 'wasi:keyvalue/store@0.2.0-draft2', atomics: 'wasi:keyvalue/atomics@0.2.0-draft2' },
  {
    event_types: 'maki:events/types@0.1.0',
    queues: 'maki:events/queues@0.1.0',
    sockets: 'maki:events/sockets@0.1.0',
  },
];

export function buildPython(source: string, world: string): Promise<{ component: Uint8Array; inputs: string[] }> {
  const folder = dirname(resolve(source));
  const ownFiles = globSync('**/*.py', { cwd: folder, exclude: (path) => NOT_OWN.test(path) });
  const packages = [
    ...PACKAGE_FOLDERS,
    ...(process.env.VIRTUAL_ENV ? [join(process.env.VIRTUAL_ENV, 'lib/python*/site-packages')] : []),
  ]
    .flatMap((glob) => globSync(glob, { cwd: folder }))
    .map((path) => resolve(folder, path));
  const code = ownFiles.map((file) => readFileSync(join(folder, file), 'latin1')).join('\n');
  const wanted = OPTIONAL_IMPORTS.filter(
    (group) => code.includes('wit_world') && new RegExp(`\\b(${Object.keys(group).join('|')})\\b`).test(code),
  );
  const named = Object.entries({
    outgoing_handler: `wasi:http/outgoing-handler@${WASI_VERSION}`,
    http_types: `wasi:http/types@${WASI_VERSION}`,
  }).concat(wanted.flatMap((group) => Object.entries(group)));
  return withScratch(async (scratch) => {
    const [wit, library, out] = ['wit', 'library', 'guest.wasm'].map((name) => join(scratch, name));
    await writeWorld(
      wit,
      named.map(([, id]) => id),
      WORLD_EXPORTS[world],
    );
    cpSync(join(PACKAGE_ROOT, 'runtime/python'), library, { recursive: true });
    const settings = { MODULE: basename(source, '.py'), WORLD: world, OWN_FILES: ownFiles };
    writeFileSync(
      join(library, 'maki_settings.py'),
      Object.entries(settings)
        .map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`)
        .join(''),
    );
    const flags = [
      ...['--quiet', '--wit-path', wit, '--world', 'script'],
      ...named.flatMap(([name, id]) => ['--import-interface-name', `${id}=${name}`]),
      ...['componentize', 'maki_runtime.entry', '--output', out],
      ...[library, folder, ...packages].flatMap((path) => ['--python-path', path]),
    ];
    const { error, status } = spawnSync('componentize-py', flags, {
      stdio: ['ignore', 2, 2],
      env: { ...process.env, RUST_BACKTRACE: '0' },
    });
    if (codeOf(error) === 'ENOENT')
      throw new UserError(`${source} needs componentize-py, which is not on PATH. ${INSTALL['componentize-py']}`);
    if (status !== 0) throw new UserError(`componentize-py cannot build ${source}.`);
    // An upgrade replaces a package's list of files.
    const lists = packages.flatMap((path) =>
      globSync('*.dist-info/RECORD', { cwd: path }).map((file) => join(path, file)),
    );
    return { component: readFileSync(out), inputs: [...ownFiles.map((file) => join(folder, file)), ...lists] };
  });
}
