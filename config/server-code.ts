import { existsSync, realpathSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import ignore from 'ignore';
import { readText } from './files.ts';
import { MAX_CONFIG_BYTES } from './limits.ts';
import type { Domain } from './project.ts';

const IGNORE_FILE = '.assetsignore';
const ALWAYS = [`/${IGNORE_FILE}`, '/_worker.js', '/_routes.json'];

/**
 * Frameworks' adapters write the server's code into the folder of public files, and list it in `.assetsignore`. This
 * tells what must not be uploaded from a domain that has a function with `main`.
 */
export function serverCodeIn(
  { folder, functions }: Domain,
  base: string,
): ((path: string, isFolder: boolean) => boolean) | undefined {
  const mains = functions.flatMap(({ main }) => (main ? resolve(realpathSync(base), main.source) : []));
  if (mains.length === 0) return undefined;
  const file = join(folder, IGNORE_FILE);
  const rules = ignore({ ignorecase: false, allowRelativePaths: true })
    .add(ALWAYS)
    .add(existsSync(file) ? readText(file, MAX_CONFIG_BYTES) : '');
  const paths = new Set(mains.map((main) => `/${relative(folder, main)}`));
  return (path, isFolder) => paths.has(path) || rules.ignores(`${path.slice(1)}${isFolder ? '/' : ''}`);
}
