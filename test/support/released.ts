import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, SHARED_CACHE } from './paths.ts';
import { mustRun, run } from './processes.ts';

/** The first release, which wrote version 1 of every format and of the bus protocol. */
const COMMIT = '8a61bf1';

/** Builds that commit with its own dependencies, once. Resolves with the options that make `startNode` run it. */
export async function released() {
  const folder = join(SHARED_CACHE, `release-${COMMIT}`);
  if (!existsSync(join(folder, 'built'))) {
    if ((await run('git', ['cat-file', '-e', COMMIT], { cwd: ROOT })).code !== 0)
      throw new Error(`this checkout lacks the commit ${COMMIT}. Run: git fetch --unshallow`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await mustRun('git', ['archive', '--output', join(folder, 'source.tar'), COMMIT], { cwd: ROOT });
    await mustRun('tar', ['-xf', 'source.tar'], { cwd: folder });
    await mustRun('npm', ['ci', '--no-audit', '--prefix', folder], { cwd: folder });
    writeFileSync(join(folder, 'built'), '');
  }
  return { program: join(folder, 'dist/cli/maki.js') };
}
