// Builds the JavaScript test guests, unless their sources are unchanged.
import { loadProject } from '../../config/load.ts';
import { buildProject } from '../../toolchain/build.ts';

for (const file of ['test/guests/makiatto.toml', 'test/web/makiatto.toml', 'examples/site/makiatto.toml']) {
  await buildProject(loadProject(file, { built: false }), { say: console.log });
}
