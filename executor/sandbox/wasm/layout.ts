import { type ConstantScope, readConstant } from './constants.ts';
import { skipType } from './instructions.ts';
import { FUNC_TYPE, KIND, NO_RESULT, SECTION, V128 } from './opcodes.ts';
import { InvalidWasm, Reader, type Section, unknownCode } from './reader.ts';
import { fieldBytes, SLOT_BYTES } from './sizes.ts';

export const RESERVED_PREFIX = 'maki:';

export interface TypeShape {
  /** The parameters of a function type. */
  width: number;
  /** Whether a parameter is a reference. */
  holdsReferences: boolean;
  /** The size of a struct's fields, or of one element of an array. */
  fieldBytes: number;
}

/** What a core module declares, as far as the rewriter needs it. Counts include imports. */
export interface Layout extends ConstantScope {
  types: TypeShape[];
  tags: TypeShape[];
  functionCount: number;
  /** The type of each table's elements, as `skipType` gives it. */
  tables: number[];
  memoryCount: number;
  /** The module's own mutable globals that a rewind restores, each with the bytes that define it. */
  mutableGlobals: { index: number; definition: Uint8Array }[];
  /** The starting size of each memory that the module itself defines. */
  ownPages: number[];
  ownTableElements: number;
  /** The GC objects that its constant expressions make. */
  heapBytes: number;
  /** Its globals and element segments. */
  slotBytes: number;
  start?: number;
  /** False if some state lies where a rewind cannot reach: in GC objects or shared memory. */
  rewindable: boolean;
}

function readLimits(reader: Reader): { minimum: number; shared: boolean } {
  const flags = reader.byte();
  if (flags & 4) throw new InvalidWasm('uses a 64-bit memory or table, which Maki does not support');
  if (flags > 3) throw unknownCode('limits of kind', flags);
  const minimum = reader.u32();
  if (flags & 1) reader.u32();
  return { minimum, shared: (flags & 2) !== 0 };
}

function evaluate(reader: Reader, layout: Layout): number {
  const { value, heapBytes } = readConstant(reader, layout);
  layout.heapBytes += heapBytes;
  return value;
}

function readType(reader: Reader, layout: Layout): void {
  const form = reader.byte();
  const field = (): number => {
    const type = skipType(reader);
    reader.byte();
    return fieldBytes(type);
  };
  if (form === 0x4e) reader.vector(() => readType(reader, layout));
  else if (form === 0x4f || form === 0x50) {
    reader.vector(() => reader.u32());
    readType(reader, layout);
  } else if (form === FUNC_TYPE) {
    const parameters = reader.vector(() => skipType(reader));
    reader.vector(() => skipType(reader));
    layout.types.push({
      width: parameters.length,
      holdsReferences: parameters.some((type) => type < V128),
      fieldBytes: 0,
    });
  } else if (form === 0x5e || form === 0x5f) {
    const fields = form === 0x5f ? reader.vector(field) : [field()];
    layout.types.push({ width: 0, holdsReferences: false, fieldBytes: fields.reduce((sum, bytes) => sum + bytes, 0) });
    layout.rewindable = false;
  } else throw unknownCode('a type of form', form);
}

function readTable(reader: Reader, layout: Layout): number {
  const initialised = reader.peek() === NO_RESULT;
  if (initialised) reader.take(2);
  layout.tables.push(skipType(reader));
  const { minimum } = readLimits(reader);
  if (initialised) evaluate(reader, layout);
  return minimum;
}

function readMemory(reader: Reader, layout: Layout): number {
  const { minimum, shared } = readLimits(reader);
  if (shared) layout.rewindable = false;
  layout.memoryCount++;
  return minimum;
}

function readTag(reader: Reader, layout: Layout): void {
  reader.byte();
  layout.tags.push(layout.types[reader.u32()]);
}

function readImport(reader: Reader, layout: Layout): void {
  reader.name();
  if (reader.name().startsWith(RESERVED_PREFIX)) throw reservedName();
  const kind = reader.byte();
  if (kind === KIND.function) {
    reader.u32();
    layout.functionCount++;
  } else if (kind === KIND.table) readTable(reader, layout);
  else if (kind === KIND.memory) readMemory(reader, layout);
  else if (kind === KIND.tag) readTag(reader, layout);
  else if (kind === KIND.global) {
    skipType(reader);
    reader.byte();
    layout.globalValues.push(Number.NaN);
  } else throw unknownCode('an import of kind', kind);
}

function readGlobal(reader: Reader, layout: Layout): void {
  const [start, index] = [reader.at, layout.globalValues.length];
  layout.slotBytes += SLOT_BYTES + fieldBytes(skipType(reader));
  const mutable = reader.byte() !== 0;
  layout.globalValues.push(evaluate(reader, layout));
  if (mutable) layout.mutableGlobals.push({ index, definition: reader.since(start) });
}

function readExport(reader: Reader): void {
  if (reader.name().startsWith(RESERVED_PREFIX)) throw reservedName();
  reader.byte();
  reader.u32();
}

/** An element segment may hold constant expressions, and those may allocate. */
function readElement(reader: Reader, layout: Layout): void {
  const flags = reader.u32();
  if ((flags & 3) === 2) reader.u32();
  if ((flags & 1) === 0) evaluate(reader, layout);
  if (flags & 3) skipType(reader);
  const { length } = reader.vector(() => (flags & 4 ? evaluate(reader, layout) : reader.u32()));
  layout.slotBytes += SLOT_BYTES * length;
}

/** The host steers a module through exports with these names, so no module may import or shadow them. */
export function reservedName(): InvalidWasm {
  return new InvalidWasm(`uses a core name that starts with "${RESERVED_PREFIX}", which is reserved`);
}

export function readLayout(sections: Section[]): Layout {
  const layout: Layout = {
    types: [],
    tags: [],
    functionCount: 0,
    tables: [],
    globalValues: [],
    memoryCount: 0,
    mutableGlobals: [],
    ownPages: [],
    ownTableElements: 0,
    heapBytes: 0,
    slotBytes: 0,
    rewindable: true,
  };
  for (const { id, body } of sections) {
    const reader = new Reader(body);
    if (id === SECTION.type) reader.vector(() => readType(reader, layout));
    else if (id === SECTION.import) reader.vector(() => readImport(reader, layout));
    else if (id === SECTION.function) layout.functionCount += reader.u32();
    else if (id === SECTION.table) {
      layout.ownTableElements = reader.vector(() => readTable(reader, layout)).reduce((sum, size) => sum + size, 0);
    } else if (id === SECTION.memory) layout.ownPages = reader.vector(() => readMemory(reader, layout));
    else if (id === SECTION.tag) reader.vector(() => readTag(reader, layout));
    else if (id === SECTION.global) reader.vector(() => readGlobal(reader, layout));
    else if (id === SECTION.export) reader.vector(() => readExport(reader));
    else if (id === SECTION.element) reader.vector(() => readElement(reader, layout));
    else if (id === SECTION.start) layout.start = reader.u32();
    else if (id > SECTION.tag) throw unknownCode('section', id);
  }
  // No rewind needs their copies, which would make each object a second time.
  if (!layout.rewindable) layout.mutableGlobals = [];
  return layout;
}
