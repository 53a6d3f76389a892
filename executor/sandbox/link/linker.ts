import { setFlagsFromString } from 'node:v8';
import type { Host } from '../host.ts';
import type { Linker } from '../instance.ts';
import type { Description, Prepared } from '../prepared.ts';
import { directLinker } from './direct.ts';
import { glueLinker } from './glue.ts';

export interface Compiled extends Description {
  link: Linker;
  linkedBy: 'glue' | 'direct';
  /** An estimate of the memory that its code takes. */
  codeBytes: number;
}

/** Wasm bytes, their compiled code and the engine's data about them, as a multiple of the first. */
const CODE_FACTOR = 3;

// The only hints that reach the engine are the rewriter's own.
setFlagsFromString('--experimental-wasm-branch-hinting');

export async function compileComponent(prepared: Prepared, host: Host): Promise<Compiled> {
  const modules = await Promise.all(prepared.modules.map(({ bytes }) => WebAssembly.compile(bytes)));
  const codeBytes = CODE_FACTOR * prepared.modules.reduce((sum, { bytes }) => sum + bytes.length, 0);
  // The engine has its own copy now.
  const light = { ...prepared, modules: prepared.modules.map((it) => ({ ...it, bytes: new Uint8Array() })) };
  const link = (prepared.glue ? glueLinker : directLinker)(light, modules, host);
  return { ...prepared.description, link, codeBytes, linkedBy: prepared.glue ? 'glue' : 'direct' };
}
