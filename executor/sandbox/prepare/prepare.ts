import { transpileBytes } from '@bytecodealliance/jco-transpile';
import { messageOf } from '../../../config/errors.ts';
import { MAX_MEMORIES, MAX_TABLE_ELEMENTS } from '../../../config/limits.ts';
import { type Plan, planComponent } from '../component/plan.ts';
import { PAGE_BYTES } from '../memory.ts';
import type { Prepared, PreparedModule } from '../prepared.ts';
import type { Layout } from '../wasm/layout.ts';
import { InvalidWasm } from '../wasm/reader.ts';
import { rewrite } from '../wasm/rewrite.ts';
import { TABLE_ELEMENT_BYTES } from '../wasm/sizes.ts';
import { checkImports, findEntry, readSignatures, type Signatures } from './check.ts';
import { guardGlue } from './guard-glue.ts';

/** What preparing must know of the host. Plain data, as it crosses to a worker. */
export interface Offer {
  families: string[];
  /** Each as `family#name`. */
  blocking: string[];
}

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

function prepareModule(name: string, original: Uint8Array): PreparedModule & { layout: Layout } {
  const { bytes, layout } = rewrite(original);
  const { memoryCount, rewindable, ownPages, ownTableElements, heapBytes, slotBytes } = layout;
  const facts = {
    memoryBytes: sum(ownPages) * PAGE_BYTES + heapBytes,
    engineBytes: ownTableElements * TABLE_ELEMENT_BYTES + slotBytes,
    tableElements: ownTableElements,
    memoryCount,
    rewindable,
  };
  return { name, bytes, facts, layout, trusted: false };
}

/** Also validates the component. */
async function transpile(
  bytes: Uint8Array,
  plan: Plan,
  entry: Prepared['entry'],
  offer: Offer,
): Promise<Record<string, Uint8Array>> {
  const asyncImports = plan.imports.flatMap(([name, functions]) =>
    functions.filter((it) => offer.blocking.includes(`${it.interface}#${it.name}`)).map((it) => `${name}#${it.name}`),
  );
  try {
    const { files } = await transpileBytes(bytes, {
      name: 'guest',
      instantiation: 'async',
      asyncMode: 'jspi',
      asyncImports,
      asyncExports: [`${entry.interface}#${entry.name}`],
      multiMemory: true,
      bindgenEnableWasmExnref: true,
      base64Cutoff: 0,
      emitTypescriptDeclarations: false,
      wasiShim: false,
      nodejsCompat: false,
    });
    return files;
  } catch (error) {
    throw new InvalidWasm(`is not a valid component: ${messageOf(error).replace(/\s+/g, ' ')}`);
  }
}

function glueModules(files: Record<string, Uint8Array>): PreparedModule[] {
  const facts = { memoryBytes: 0, engineBytes: 0, tableElements: 0, memoryCount: 0, rewindable: true };
  return Object.entries(files)
    .filter(([name]) => name.endsWith('.wasm'))
    .map(([name, bytes]) =>
      /^guest\.conditional-[\w-]+\.wasm$/.test(name)
        ? { name, bytes: new Uint8Array(bytes), facts, trusted: true }
        : prepareModule(name, bytes),
    );
}

let signatures: Promise<Signatures> | undefined;

/** Checks a component and rewrites its code. Slow, so it belongs in a worker. Throws `InvalidWasm`. */
export async function prepare(bytes: Uint8Array, offer: Offer, alwaysGlue = false): Promise<Prepared> {
  const { plan, modules: originals } = planComponent(bytes);
  signatures ??= readSignatures(offer.families);
  const { world, entry } = findEntry(plan, await signatures);
  checkImports(plan, offer.families, await signatures);
  const own = originals.map((original, index) => prepareModule(String(index), original));
  const files = await transpile(bytes, plan, entry, offer);

  const started = plan.instances.map(({ module }) => own[module]);
  if (sum(started.map(({ layout }) => layout.ownPages.length)) > MAX_MEMORIES) {
    throw new InvalidWasm(`has more than ${MAX_MEMORIES} memories`);
  }
  if (sum(started.map(({ facts }) => facts.tableElements)) > MAX_TABLE_ELEMENTS) {
    throw new InvalidWasm(`has more than ${MAX_TABLE_ELEMENTS} table elements`);
  }
  const description = {
    world,
    imports: plan.imports.map(([name]) => name),
    startBytes: sum(started.map(({ facts }) => facts.memoryBytes)),
    engineBytes: sum(started.map(({ facts }) => facts.engineBytes)),
    hasStartFunction: started.some(({ layout }) => layout.start !== undefined),
  };
  const direct = plan.flat && !alwaysGlue;
  const modules = (direct ? own : glueModules(files)).map(({ name, bytes, facts, trusted }) => ({
    name,
    bytes,
    facts,
    trusted,
  }));
  const glue = direct ? undefined : guardGlue(new TextDecoder().decode(files['guest.js']));
  return { description, plan, entry, modules, glue };
}
