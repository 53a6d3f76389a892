// All of `runtime/` runs inside a guest. A script has two bundles, this layer and the user's program, which both see
// the variable `__maki`. `toolchain/script/assemble.ts` puts them together.

/** Where `list<u8>` stands in a value: here, in each item, in these fields, or in these cases of a variant. */
export type ByteShape =
  'bytes' | { each: ByteShape } | { fields: Record<string, ByteShape> } | { cases: Record<string, ByteShape> };

/** Lines of the script that follow each other as they do in a source file. The file is -1 for our own code. */
export type LineRun = [line: number, file: number, lineInFile: number, column?: number];

/** What the build has found out. */
export interface ScriptFacts {
  answersFetch: boolean;
  /** The bucket behind each key-value binding. */
  buckets: Record<string, string>;
  /** The queue behind each queue binding. */
  queues: Record<string, string>;
  envNames: string[];
  /** By interface: each function that takes bytes, as its path from the interface and the shape of its arguments. */
  byteShapes: Record<string, [string[], ByteShape][]>;
  /** The code points of each Unicode property that a pattern names, as the inside of a class, and those it lacks. */
  properties: Record<string, [string, string]>;
  files: string[];
  /** The runs as JSON, which is read only for a stack trace. */
  lines: string;
}

// biome-ignore lint/suspicious/noExplicitAny: its types are known only from the WIT, or to the user
export type Untyped = any;

export interface Link {
  imports: Record<string, Untyped>;
  facts: ScriptFacts;
  /** True while the top level runs for the component's snapshot, where there is no host. */
  isBuilding: boolean;
  /** Why the top level cannot run for the snapshot. */
  needsCall?: string;
  /** Runs the top level of the user's modules, which sets `exports`. */
  program(): Promise<void>;
  exports?: Record<string, Untyped>;
  /** What the layer offers to the program and its `node:` modules. */
  offered: Record<string, Untyped>;
}

declare const __maki: Link;
export const link: Link = __maki;

/** Adds the user's file and line that is running. */
export function placed(what: string): string {
  const place = /\(.+:\d+\)/.exec(new Error().stack ?? '')?.[0];
  return place ? `${what} ${place}` : what;
}

/** Stops a top level that needs a call. The build then makes it run in each call. */
export function needCall(what: string): void {
  if (!link.isBuilding) return;
  link.needsCall ??= placed(what);
  throw new Error(`${what} needs a call`);
}

/** A component imports each interface whose name stands in its script. */
export function hosted(name: string, purpose: string): Untyped {
  needCall(purpose);
  if (!link.imports[name]) throw new Error(`${purpose} needs ${name}, which the component's world does not import`);
  return link.imports[name];
}
