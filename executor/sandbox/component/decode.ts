import { RESERVED_PREFIX, reservedName } from '../wasm/layout.ts';
import { InvalidWasm, Reader, readSections, unknownCode } from '../wasm/reader.ts';
import {
  type Declaration,
  type Extern,
  needsAsync,
  nested,
  readAlias,
  readCoreSort,
  readExtern,
  readExternName,
  readSort,
  readTypeDefinition,
  type Sort,
} from './decode-type.ts';

export interface NamedItem {
  name: string;
  sort: Sort;
  index: number;
}

export interface CanonOptions {
  utf8: boolean;
  memory?: number;
  realloc?: number;
}

/** One entry of a component, in file order. Each adds one item to an index space. */
export type Definition =
  | Declaration
  | { is: 'core-module'; bytes: Uint8Array }
  | { is: 'component'; definitions: Definition[] }
  | { is: 'instantiate'; core: boolean; index: number; imports: NamedItem[] }
  | { is: 'bundle'; core: boolean; exports: NamedItem[] }
  | { is: 'lift'; index: number; options: CanonOptions; type: number }
  | { is: 'lower'; index: number; options: CanonOptions }
  | { is: 'resource-builtin'; drops: boolean; type: number }
  | { is: 'import'; name: string; extern: Extern }
  | ({ is: 'export' } & NamedItem);

function readOptions(reader: Reader): CanonOptions {
  const options: CanonOptions = { utf8: true };
  reader.vector(() => {
    const code = reader.byte();
    if (code <= 2) options.utf8 = code === 0;
    else if (code === 3) options.memory = reader.u32();
    else if (code === 4) options.realloc = reader.u32();
    else if (code === 5) reader.u32();
    else throw code <= 7 ? needsAsync() : unknownCode('canonical option', code);
  });
  return options;
}

function readCanon(reader: Reader): Definition {
  const code = reader.byte();
  if (code > 4) throw needsAsync();
  if (code >= 2) return { is: 'resource-builtin', drops: code === 3, type: reader.u32() };
  reader.byte();
  const [index, options] = [reader.u32(), readOptions(reader)];
  return code === 0 ? { is: 'lift', index, options, type: reader.u32() } : { is: 'lower', index, options };
}

function readInstance(reader: Reader, core: boolean): Definition {
  const named = (name: string): NamedItem => ({
    name,
    sort: core ? readCoreSort(reader) : readSort(reader),
    index: reader.u32(),
  });
  if (reader.byte() === 0) {
    return { is: 'instantiate', core, index: reader.u32(), imports: reader.vector(() => named(reader.name())) };
  }
  return { is: 'bundle', core, exports: reader.vector(() => named(core ? reader.name() : readExternName(reader))) };
}

function readEntry(reader: Reader, section: number, depth: number): Definition {
  switch (section) {
    case 2:
    case 5:
      return readInstance(reader, section === 2);
    case 6: {
      const alias = readAlias(reader);
      if (alias.is === 'alias' && alias.core && alias.name.startsWith(RESERVED_PREFIX)) throw reservedName();
      return alias;
    }
    case 7:
      return readTypeDefinition(reader, depth);
    case 8:
      return readCanon(reader);
    case 10:
      return { is: 'import', name: readExternName(reader), extern: readExtern(reader) };
    case 11: {
      const entry = { name: readExternName(reader), sort: readSort(reader), index: reader.u32() };
      reader.optional(() => readExtern(reader));
      return { is: 'export', ...entry };
    }
    default:
      throw unknownCode('component section', section);
  }
}

function checkHeader(bytes: Uint8Array): void {
  const header = Buffer.from(bytes.subarray(0, 8)).toString('hex');
  if (header === '0061736d01000000') {
    throw new InvalidWasm(
      'is a core module, not a component. Build it for wasm32-wasip2, or wrap it with "maki componentize"',
    );
  }
  if (header !== '0061736d0d000100') throw new InvalidWasm('is not a WebAssembly component');
}

export function decodeComponent(bytes: Uint8Array, depth = 0): Definition[] {
  checkHeader(bytes);
  return readSections(bytes).flatMap(({ id, body }): Definition[] => {
    // Custom sections and core types have no effect on linking.
    if (id === 0 || id === 3) return [];
    if (id === 1) return [{ is: 'core-module', bytes: body }];
    if (id === 4) return [{ is: 'component', definitions: decodeComponent(body, nested(depth)) }];
    const reader = new Reader(body);
    return reader.vector(() => readEntry(reader, id, depth));
  });
}
