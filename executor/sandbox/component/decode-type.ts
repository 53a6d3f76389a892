import { MAX_COMPONENT_NESTING } from '../../../config/limits.ts';
import { InvalidWasm, type Reader, unknownCode } from '../wasm/reader.ts';
import type { FunctionType, Primitive, ValueType } from './types.ts';

export type Sort =
  | 'core-function'
  | 'core-table'
  | 'core-memory'
  | 'core-global'
  | 'core-tag'
  | 'core-type'
  | 'core-module'
  | 'core-instance'
  | 'function'
  | 'value'
  | 'type'
  | 'component'
  | 'instance';

export type Alias =
  | { is: 'alias'; sort: Sort; core: boolean; instance: number; name: string }
  | { is: 'outer-alias'; sort: Sort; levels: number; index: number };

/** What an import or export is. With no `index`, it is a new resource type. */
export interface Extern {
  sort: Sort;
  index?: number;
}

export type Declaration = Alias | TypeDefinition | { is: 'declared'; name: string; extern: Extern };

/** Looks up the types that a definition names by index. */
export interface TypeLookup {
  value(index: number): ValueType;
  resource(index: number): string;
}

export type TypeDefinition =
  | { is: 'type'; build(lookup: TypeLookup): ValueType | FunctionType }
  | { is: 'instance-type'; declarations: Declaration[] }
  | { is: 'resource' };

const PRIMITIVES: Primitive[] = ['bool', 's8', 'u8', 's16', 'u16', 's32', 'u32', 's64', 'u64', 'f32', 'f64', 'char'];
PRIMITIVES.push('string');
const CORE_SORTS: Record<number, Sort> = {
  0: 'core-function',
  1: 'core-table',
  2: 'core-memory',
  3: 'core-global',
  4: 'core-tag',
  16: 'core-type',
  17: 'core-module',
  18: 'core-instance',
};
const SORTS: Record<number, Sort> = { 1: 'function', 2: 'value', 3: 'type', 4: 'component', 5: 'instance' };

export function needsAsync(): InvalidWasm {
  return new InvalidWasm('uses the asynchronous component model of WASI 0.3. Build it for WASI 0.2');
}

export function nested(depth: number): number {
  if (depth >= MAX_COMPONENT_NESTING) throw new InvalidWasm(`nests more than ${MAX_COMPONENT_NESTING} levels deep`);
  return depth + 1;
}

export function readCoreSort(reader: Reader): Sort {
  const code = reader.byte();
  if (!CORE_SORTS[code]) throw unknownCode('core sort', code);
  return CORE_SORTS[code];
}

export function readSort(reader: Reader): Sort {
  const code = reader.byte();
  if (code === 0) return readCoreSort(reader);
  if (!SORTS[code] || SORTS[code] === 'value') throw unknownCode('sort', code);
  return SORTS[code];
}

export function readExternName(reader: Reader): string {
  const form = reader.byte();
  if (form > 1) throw unknownCode('a name of form', form);
  return reader.name();
}

export function readExtern(reader: Reader): Extern {
  const sort = readSort(reader);
  if (sort === 'type' && reader.byte() === 1) return { sort };
  return { sort, index: reader.u32() };
}

export function readAlias(reader: Reader): Alias {
  const sort = readSort(reader);
  const target = reader.byte();
  if (target === 2) return { is: 'outer-alias', sort, levels: reader.u32(), index: reader.u32() };
  return { is: 'alias', sort, core: target === 1, instance: reader.u32(), name: reader.name() };
}

type Lazy = (lookup: TypeLookup) => ValueType;

function readValueType(reader: Reader): Lazy {
  const first = reader.peek();
  const index = reader.u32();
  if (first < 0x40 || first >= 0x80) return (lookup) => lookup.value(index);
  const primitive = PRIMITIVES[0x7f - first];
  if (!primitive) throw unknownCode('value type', first);
  return () => primitive;
}

function readDeclarations(reader: Reader, depth: number): Declaration[] {
  return reader.vector((): Declaration => {
    const form = reader.byte();
    if (form === 1) return readTypeDefinition(reader, depth);
    if (form === 2) return readAlias(reader);
    if (form === 3 || form === 4) return { is: 'declared', name: readExternName(reader), extern: readExtern(reader) };
    throw unknownCode('a declaration of form', form);
  });
}

function readStructure(reader: Reader, form: number): (lookup: TypeLookup) => ValueType | FunctionType {
  const type = (): Lazy => readValueType(reader);
  const labelled = (): [string, Lazy] => [reader.name(), type()];
  switch (form) {
    case 0x72: {
      const fields = reader.vector(labelled);
      return (lookup) => ({ kind: 'record', fields: fields.map(([name, field]) => [name, field(lookup)]) });
    }
    case 0x71: {
      const cases = reader.vector(() => [reader.name(), reader.optional(type), reader.byte()] as const);
      return (lookup) => ({ kind: 'variant', cases: cases.map(([name, payload]) => [name, payload?.(lookup)]) });
    }
    case 0x70:
    case 0x6b: {
      const of = type();
      return (lookup) => ({ kind: form === 0x70 ? 'list' : 'option', of: of(lookup) });
    }
    case 0x6f: {
      const items = reader.vector(type);
      return (lookup) => ({ kind: 'tuple', items: items.map((item) => item(lookup)) });
    }
    case 0x6e:
    case 0x6d: {
      const names = reader.vector(() => reader.name());
      return () => ({ kind: form === 0x6e ? 'flags' : 'enum', names });
    }
    case 0x6a: {
      const [ok, err] = [reader.optional(type), reader.optional(type)];
      return (lookup) => ({ kind: 'result', ok: ok?.(lookup), err: err?.(lookup) });
    }
    case 0x69:
    case 0x68: {
      const index = reader.u32();
      return (lookup) => ({ kind: form === 0x69 ? 'own' : 'borrow', resource: lookup.resource(index) });
    }
    case 0x40: {
      const parameters = reader.vector(labelled);
      const result = reader.byte() === 0 ? type() : reader.vector(labelled)[0]?.[1];
      return (lookup) => ({
        kind: 'function',
        parameters: parameters.map(([, parameter]) => parameter(lookup)),
        result: result?.(lookup),
      });
    }
    case 0x43:
    case 0x65:
    case 0x66:
      throw needsAsync();
    default: {
      const primitive = PRIMITIVES[0x7f - form];
      if (!primitive) throw unknownCode('a type of form', form);
      return () => primitive;
    }
  }
}

export function readTypeDefinition(reader: Reader, depth: number): TypeDefinition {
  const form = reader.byte();
  if (form === 0x41 || form === 0x42) {
    return { is: 'instance-type', declarations: readDeclarations(reader, nested(depth)) };
  }
  if (form !== 0x3f) return { is: 'type', build: readStructure(reader, form) };
  reader.byte();
  reader.optional(() => reader.u32());
  return { is: 'resource' };
}
