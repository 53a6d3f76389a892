// The Linux build of uWebSockets.js asks for glibc 2.38 only because its compiler picked the C23 variants of three
// number parsers, which differ from the plain ones by accepting "0b". This undoes that in a copy of the ELF file.

const SECTION_DYNAMIC_SYMBOLS = 11;
const SECTION_VERSIONS_NEEDED = 0x6ffffffe;
const SECTION_SYMBOL_VERSIONS = 0x6fffffff;
const SYMBOL_BYTES = 24;
const PREFIX = '__isoc23_';
const KNOWN = new Set(['strtol', 'strtoul', 'sscanf'].map((name) => PREFIX + name));
const TOO_NEW = 'GLIBC_2.38';

interface ElfSection {
  type: number;
  at: number;
  size: number;
  link: number;
}

function readSections(elf: Buffer): ElfSection[] {
  if (elf.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') throw new Error('not a 64-bit little-endian ELF file');
  return Array.from({ length: elf.readUInt16LE(0x3c) }, (_, index) => {
    const header = Number(elf.readBigUInt64LE(0x28)) + index * elf.readUInt16LE(0x3a);
    const [at, size] = [24, 32].map((field) => Number(elf.readBigUInt64LE(header + field)));
    return { type: elf.readUInt32LE(header + 4), at, size, link: elf.readUInt32LE(header + 40) };
  });
}

/** The offsets of the entries of a list that is chained by relative `next` fields. */
function chain(elf: Buffer, first: number, nextField: number): number[] {
  const next = elf.readUInt32LE(first + nextField);
  return [first, ...(next === 0 ? [] : chain(elf, first + next, nextField))];
}

/** Returns a copy that loads on an older glibc. Throws if the file needs 2.38 for any other reason. */
export function lowerGlibcRequirement(original: Buffer): Buffer {
  const elf = Buffer.from(original);
  const sections = readSections(elf);
  const [symbols, needed, versions] = [SECTION_DYNAMIC_SYMBOLS, SECTION_VERSIONS_NEEDED, SECTION_SYMBOL_VERSIONS].map(
    (type) => sections.find((section) => section.type === type),
  );
  if (!symbols || !needed || !versions) throw new Error('the file has no versioned symbols');
  const strings = sections[symbols.link].at;
  const text = (field: number): string => {
    const start = strings + elf.readUInt32LE(field);
    return elf.toString('latin1', start, elf.indexOf(0, start));
  };

  const libraries = chain(elf, needed.at, 12).map((library) => chain(elf, library + elf.readUInt32LE(library + 8), 12));
  const entries = libraries.find((list) => list.some((entry) => text(entry + 8) === TOO_NEW)) ?? [];
  const tooNew = entries.find((entry) => text(entry + 8) === TOO_NEW);
  // The first version of the C library on x86-64, and on ARM.
  const oldest = ['GLIBC_2.2.5', 'GLIBC_2.17'].flatMap((name) => entries.filter((it) => text(it + 8) === name))[0];
  if (tooNew === undefined || oldest === undefined) throw new Error(`the file does not ask for ${TOO_NEW}`);

  for (let index = 0; index < symbols.size / SYMBOL_BYTES; index++) {
    if (elf.readUInt16LE(versions.at + 2 * index) !== elf.readUInt16LE(tooNew + 6)) continue;
    const symbol = symbols.at + index * SYMBOL_BYTES;
    if (!KNOWN.has(text(symbol))) throw new Error(`the file needs ${text(symbol)} from ${TOO_NEW}`);
    // The plain name is the tail of the same string.
    elf.writeUInt32LE(elf.readUInt32LE(symbol) + PREFIX.length, symbol);
  }
  for (const hashOrName of [0, 8]) elf.writeUInt32LE(elf.readUInt32LE(oldest + hashOrName), tooNew + hashOrName);
  return elf;
}
