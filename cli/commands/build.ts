import { loadProject } from '../../config/load.ts';
import { buildProject } from '../../toolchain/build.ts';
import type { Flags } from '../flags.ts';
import { count } from '../output.ts';

export async function build({ config, force }: Flags & { force?: boolean }): Promise<void> {
  const { built, skipped } = await buildProject(loadProject(config, { built: false }), { force, say: console.log });
  console.log(
    built + skipped === 0
      ? 'No component has main or a build command.'
      : `Built ${count(built, 'component')}; ${skipped} unchanged.`,
  );
}
