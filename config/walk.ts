import { readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import { describeFileError, isInside } from './files.ts';
import { MAX_FILES_PER_DOMAIN } from './limits.ts';
import type { SourceFile } from './project.ts';

const NEVER_UPLOADED = /^(\.git|\.maki|makiatto\.toml|\.env\..*|.*\.(env|maki-member|maki-authority))$/i;

/**
 * Lists the files that a sync uploads, in order. `root` and `excluded` are real paths. A symlink stands for its
 * target, which must lie in `root`.
 */
export function walk(
  root: string,
  excluded: ReadonlySet<string>,
  report: (problem: string) => void,
  isLeftOut?: (path: string, isFolder: boolean) => boolean,
): SourceFile[] {
  const found: SourceFile[] = [];
  const isPrivate = (real: string): boolean =>
    relative(root, real)
      .split(sep)
      .some((name) => NEVER_UPLOADED.test(name)) || [...excluded].some((it) => isInside(it, real));

  const follow = (link: string, path: string, above: string[]): void => {
    const real = realpathSync(link);
    if (!isInside(root, real))
      report(`${path.slice(1)} is a symlink that leaves the domain's folder. Copy its target instead.`);
    else if (above.some((folder) => isInside(real, folder)))
      report(`${path.slice(1)} is a symlink to a folder that holds it.`);
    else if (!isPrivate(real)) visit(real, path, statSync(real), above);
  };

  const visit = (
    file: string,
    path: string,
    kind: { isFile(): boolean; isDirectory(): boolean },
    above: string[],
  ): void => {
    if (kind.isFile()) found.push({ path, file });
    if (!kind.isDirectory()) return;
    for (const entry of readdirSync(file, { withFileTypes: true })) {
      const [child, childPath] = [join(file, entry.name), `${path}/${entry.name}`];
      if (found.length > MAX_FILES_PER_DOMAIN) return;
      if (NEVER_UPLOADED.test(basename(child)) || excluded.has(child) || isLeftOut?.(childPath, entry.isDirectory()))
        continue;
      try {
        if (entry.isSymbolicLink()) follow(child, childPath, [...above, file]);
        else visit(child, childPath, entry, entry.isDirectory() ? [...above, file] : above);
      } catch (error) {
        report(
          `${childPath.slice(1)}${entry.isSymbolicLink() ? ' is a symlink whose target' : ''} ${describeFileError(error)}.`,
        );
      }
    }
  };

  visit(root, '', statSync(root), []);
  if (found.length > MAX_FILES_PER_DOMAIN)
    report(`the folder holds more than ${MAX_FILES_PER_DOMAIN} files, which is the limit.`);
  return found.sort((a, b) => (a.path < b.path ? -1 : 1));
}
