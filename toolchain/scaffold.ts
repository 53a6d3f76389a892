import { cpSync, existsSync, readdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../config/errors.ts';
import { PACKAGE_ROOT } from '../config/package.ts';
import { fetchWit } from './wit-fetch.ts';

export type Language = 'ts' | 'js' | 'python' | 'go' | 'rust';

/** Lays the templates over each other: what all projects have, then the language's, then that of the kind. */
export async function scaffold(folder: string, language: Language, kind: 'handler' | 'transform'): Promise<void> {
  const isFree =
    !existsSync(folder) || (statSync(folder).isDirectory() && readdirSync(folder).every((name) => name === '.git'));
  if (!isFree)
    throw new UserError(`${folder} is not an empty folder. Choose a new one, so that nothing is overwritten.`);
  const isScript = language === 'ts' || language === 'js';
  const layers = ['all', kind, ...(isScript ? ['script'] : []), `${language}/all`, `${language}/${kind}`];
  for (const layer of layers.map((name) => join(PACKAGE_ROOT, 'templates', name))) {
    if (existsSync(layer)) cpSync(layer, folder, { recursive: true });
  }
  // npm leaves a file of that name out of a package.
  renameSync(join(folder, 'gitignore'), join(folder, '.gitignore'));
  if (language === 'go' || language === 'rust')
    await fetchWit({ out: join(folder, 'wit'), base: folder, sources: [], update: false });
}
