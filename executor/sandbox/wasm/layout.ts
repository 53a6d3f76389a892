import { readInstruction, skipType } from './instructions.ts';
import { FUNC_TYPE, KIND, NO_RESULT, OP, SECTION } from './opcodes.ts';
import { InvalidWasm, Reader, type Section, unknownCode } from './reader.ts';

export const RESERVED_PREFIX = 'maki:';

export interface TypeShape {
  /** Parameters of a function type, or fields of a struct. */
  width: number;
  /** Whether a parameter is a reference. */
  holdsReferences: boolean;
}

/** What a core module declares, as far as the rewriter needs it. Counts include imports. */
export interface Layout {
  types: TypeShape[];
  tags: TypeShape[];
  functionCount: number;
  tableCount: number;
  globalCount: number;
  memoryCount: number;
  /** The module's own mutable globals, each with the bytes that define it. */
  mutableGlobals: { index: number; definition: Uint8Array }[];
  /** The starting size of each memory that the module itself defines. */
  ownPages: number[];
  ownTableElements: number;
  start?: number;
  /** False if some state lies where a rewind cannot reach: in GC objects or shared memory. */
  rewindable: boolean;
}

const V128 = 0x7b;

function readLimits(reader: Reader): { minimum: number; shared: boolean } {
  const flags = reader.byte();
  if (flags & 4) throw new InvalidWasm('uses a 64-bit memory or table, which Maki does not support');
  if (flags > 3) throw unknownCode('limits of kind', flags);
  const minimum = reader.u32();
  if (flags & 1) reader.u32();
  return { minimum, shared: (flags & 2) !== 0 };
}

function skipConstant(reader: Reader): void {
  for (let code = readInstruction(reader); code !== OP.end; code = readInstruction(reader)) {
    if (code === OP.arrayNew || code === OP.arrayNewDefault) {
      throw new InvalidWasm('allocates a GC array in a constant expression, where its size cannot be limited');
    }
  }
}

function readType(reader: Reader, layout: Layout): void {
  const form = reader.byte();
  const field = (): void => {
    skipType(reader);
    reader.byte();
  };
  if (form === 0x4e) reader.vector(() => readType(reader, layout));
  else if (form === 0x4f || form === 0x50) {
    reader.vector(() => reader.u32());
    readType(reader, layout);
  } else if (form === FUNC_TYPE) {
    const parameters = reader.vector(() => skipType(reader));
    reader.vector(() => skipType(reader));
    layout.types.push({ width: parameters.length, holdsReferences: parameters.some((type) => type < V128) });
  } else if (form === 0x5e || form === 0x5f) {
    const fields = form === 0x5f ? reader.vector(field) : [field()];
    layout.types.push({ width: fields.length, holdsReferences: false });
    layout.rewindable = false;
  } else throw unknownCode('a type of form', form);
}

function readTable(reader: Reader, layout: Layout): number {
  const initialised = reader.peek() === NO_RESULT;
  if (initialised) reader.take(2);
  skipType(reader);
  const { minimum } = readLimits(reader);
  if (initialised) skipConstant(reader);
  layout.tableCount++;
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
    layout.globalCount++;
  } else throw unknownCode('an import of kind', kind);
}

function readGlobal(reader: Reader, layout: Layout): void {
  const start = reader.at;
  skipType(reader);
  const mutable = reader.byte() !== 0;
  skipConstant(reader);
  if (mutable) layout.mutableGlobals.push({ index: layout.globalCount, definition: reader.since(start) });
  layout.globalCount++;
}

function readExport(reader: Reader): void {
  if (reader.name().startsWith(RESERVED_PREFIX)) throw reservedName();
  reader.byte();
  reader.u32();
}

/** An element segment may hold constant expressions, and those may allocate. */
function readElement(reader: Reader): void {
  const flags = reader.u32();
  if ((flags & 3) === 2) reader.u32();
  if ((flags & 1) === 0) skipConstant(reader);
  if (flags & 3) skipType(reader);
  reader.vector(() => (flags & 4 ? skipConstant(reader) : reader.skipNumber()));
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
    tableCount: 0,
    globalCount: 0,
    memoryCount: 0,
    mutableGlobals: [],
    ownPages: [],
    ownTableElements: 0,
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
    else if (id === SECTION.element) reader.vector(() => readElement(reader));
    else if (id === SECTION.start) layout.start = reader.u32();
    else if (id > SECTION.tag) throw unknownCode('section', id);
  }
  return layout;
}
