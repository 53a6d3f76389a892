import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../config/errors.ts';
import { decodeText } from '../../config/files.ts';
import type { Outline } from './outline.ts';
import { findWranglerFile, fromWrangler } from './wrangler.ts';

const BUILD_FOLDERS = ['.svelte-kit/cloudflare', 'dist/client', 'dist', 'build', 'out', '_site', '.output/public'];
const PUBLIC_FOLDERS = ['public', 'static', 'www', 'site'];
/** The server's entry, where an adapter writes it beside the public files. */
const SERVER_BESIDE: Record<string, string> = {
  'dist/client': 'dist/server/entry.mjs',
  '.output/public': '.output/server/index.mjs',
};
const MODULES = ['src/', ''].flatMap((folder) =>
  ['index', 'worker', 'main', 'app'].flatMap((name) =>
    ['ts', 'tsx', 'js', 'jsx', 'mjs'].map((ending) => `${folder}${name}.${ending}`),
  ),
);
const ANSWERS_REQUESTS =
  /addEventListener\(\s*['"]fetch|export\s+default\s*\{[\s\S]*\bfetch\b|['"](hono|itty-router|cloudflare:workers)['"/]/;

const isFile = (base: string, path: string): boolean =>
  existsSync(join(base, path)) && statSync(join(base, path)).isFile();

const serverOf = (base: string, folder: string): string | undefined =>
  [`${folder}/_worker.js`, `${folder}/_worker.js/index.js`, SERVER_BESIDE[folder]].find(
    (path) => path && isFile(base, path),
  );

export function detect(base: string): Outline {
  const wrangler = findWranglerFile(base);
  const given = wrangler ? fromWrangler(base, wrangler) : undefined;
  if (given?.main || given?.folder) return { ...given, main: given.main ?? serverOf(base, given.folder as string) };
  for (const folder of BUILD_FOLDERS) {
    const main = serverOf(base, folder);
    if (main) return { ...given, found: `a framework's build in ${folder}`, folder, main };
  }
  const site = [...BUILD_FOLDERS, ...PUBLIC_FOLDERS].find((folder) => isFile(base, `${folder}/index.html`));
  const main = MODULES.find(
    (path) => isFile(base, path) && ANSWERS_REQUESTS.test(decodeText(readFileSync(join(base, path)))),
  );
  if (main)
    return {
      ...given,
      found: `the module ${main}`,
      main,
      folder: site ?? PUBLIC_FOLDERS.find((it) => existsSync(join(base, it))),
    };
  // Beside a package.json, index.html is a build's input, and the folder holds more than is public.
  const folder = site ?? (isFile(base, 'index.html') && !isFile(base, 'package.json') ? '.' : undefined);
  if (folder) return { ...given, found: `a static site in ${folder}`, folder };
  throw new UserError(
    'found no wrangler configuration, built site or module with a fetch handler here. Run the project\'s build first, or start one with "maki new".',
  );
}
