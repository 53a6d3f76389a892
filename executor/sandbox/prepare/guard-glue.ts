// jco's glue trusts its guest with the host's memory. This makes it ask Maki first, as the direct linker does.

/** The name under which the glue finds its `GlueGuard`. */
export const GUARD_NAME = '__makiGuard';

export interface GlueGuard {
  /** Throws unless the host may copy that much more out of the memory. */
  copy(memory: WebAssembly.Memory, bytes: number): void;
  /** The same, for a list whose items become objects. */
  list(memory: WebAssembly.Memory, items: number, itemBytes: number): void;
  /** Returns the number of a new handle, unless there are too many. */
  handle(number: number): number;
}

/** The line that checks the bounds of a string or list before it is copied out of the guest. */
const BOUNDS_CHECK =
  /^\t+if \(.*\b(ptr|base)\d+ > (memory\d+)\.buffer\.byteLength \|\| (.+?) > Math\.floor\(\(\2\.buffer\.byteLength - \1\d+\) \/ (.+?)\)\) throw new WebAssemblyRuntimeError\("(?!realloc).*$/gm;
/** The line that reads such a length from the guest. */
const GUEST_LENGTH = /^\t+var len\d+ = (?:arg\d+|dataView\()/gm;
const NEW_HANDLE = /(?<=^\t+return this\.free\.length > 0 \? this\.free\.pop\(\) : )this\.next\+\+(?=;$)/gm;
/** Adds to a set that nothing reads or empties. */
const NOTE_OF_REP = /^\ttable\._createdReps\.add\(rep\);$/m;

const count = (source: string, pattern: RegExp): number => source.match(pattern)?.length ?? 0;

/** Throws if the glue has another shape than this file knows, so that no upgrade of jco loses a bound unnoticed. */
export function guardGlue(source: string): string {
  const known =
    count(source, BOUNDS_CHECK) >= count(source, GUEST_LENGTH) &&
    (!source.includes('$getHandleIndexSpace') || count(source, NEW_HANDLE) > 0) &&
    !/\._createdReps\.(?!add\()/.test(source);
  if (!known) throw new Error("jco's glue for it has a shape in which Maki cannot place its limits");
  return source
    .replace(BOUNDS_CHECK, (line, pointer, memory, length, size) =>
      pointer === 'base'
        ? `${line} ${GUARD_NAME}.list(${memory}, ${length}, ${size});`
        : `${line} ${GUARD_NAME}.copy(${memory}, (${length}) * (${size}));`,
    )
    .replace(NEW_HANDLE, (next) => `${GUARD_NAME}.handle(${next})`)
    .replace(NOTE_OF_REP, '');
}
