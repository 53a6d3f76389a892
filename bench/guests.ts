import { join } from 'node:path';
import { loadProject } from '../config/load.ts';
import { TOOLS_PATH } from '../test/support/paths.ts';
import { buildProject } from '../toolchain/build.ts';

process.env.PATH = TOOLS_PATH;

/** Builds one of bench/guests, unless it is unchanged. Throws if its toolchain is missing. */
export async function buildGuest(name) {
  const project = loadProject(join(import.meta.dirname, 'guests/makiatto.toml'), { built: false });
  const [domain] = project.domains;
  const functions = domain.functions.filter(({ settings }) => settings.path === `/${name}.wasm`);
  await buildProject({ ...project, domains: [{ ...domain, functions }] }, { say: console.error });
  return functions[0].file;
}
