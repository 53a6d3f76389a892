// For `maki dev`: a component that reads a script from the release, and runs it in each call. It is built once.
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { writeWhole } from '../../config/files.ts';
import { jcoRoot } from '../../config/package.ts';
import { witPackages } from '../../config/wit.ts';
import { sha256 } from '../../sync/formats.ts';
import { LAYER_IMPORTS, type Script } from './assemble.ts';
import { embed, glueFor, isEntryPoint } from './engine.ts';

/** The env value that holds the script's path in the release. */
export const SCRIPT_VARIABLE = 'MAKI_DEV_SCRIPT';

const LOADER = `
let loaded;
function guest() {
  if (loaded) return loaded;
  const path = new Map(link.imports["wasi:cli/environment@0.2.10"].getEnvironment()).get("${SCRIPT_VARIABLE}");
  const [[root]] = link.imports["wasi:filesystem/preopens@0.2.10"].getDirectories();
  const file = root.openAt({}, path.slice(1), {}, { read: true });
  const bytes = new Uint8Array(Number(file.stat().size));
  for (let at = 0; at < bytes.length; ) {
    const [part] = file.read(BigInt(bytes.length - at), BigInt(at));
    bytes.set(part, at);
    at += part.length;
  }
  loaded = (0, eval)(new TextDecoder().decode(bytes) + "\\n//# sourceURL=guest.js")(link);
  return loaded;
}`;

/** Gives the file of the engine that fits the script. All projects of a user share these. */
export async function devEngineFor({ world, imports, exports }: Script, say: (text: string) => void): Promise<string> {
  const shape = {
    world,
    imports: imports.toSorted(),
    layerImports: LAYER_IMPORTS,
    exports: exports.filter(isEntryPoint),
  };
  const { listener, link, declarations } = glueFor(shape, 'guest()');
  const text = `${listener}\nconst link = ${link};${LOADER}\n${declarations}`;
  const makers = [readFileSync(join(jcoRoot(), 'package.json'), 'utf8'), witPackages()];
  const name = `${sha256(Buffer.from(JSON.stringify([text, world, makers])))}.wasm`;
  const file = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'maki', 'engines', name);
  if (existsSync(file)) return file;
  say('building the JavaScript engine, once for all projects');
  await writeWhole(file, await embed({ file: 'engine.js', text }, shape, { engine: 'starlingmonkey' }));
  return file;
}
