import { FUNC_TYPE, I32, KIND, NO_RESULT, OP, SECTION } from './opcodes.ts';
import { type Bytes, MODULE_HEADER, name, section, Writer } from './writer.ts';

/** What a rewritten module asks of the host, in the order of its hook table. All take three i32 and return one. */
export const HOOKS = [
  'refuel',
  'memorySize',
  'memoryGrow',
  'tableGrow',
  'tableRefused',
  'allocate',
  'throwing',
] as const;
export type Hook = (typeof HOOKS)[number];
export const HOOK_TYPE: Bytes = [FUNC_TYPE, 3, I32, I32, I32, 1, I32];

/** The exports that the rewriter adds. */
export const EXPORT = {
  hooks: 'maki:hooks',
  /** The number that the module passes to its hooks, to say who is asking. */
  id: 'maki:id',
  fuel: 'maki:fuel',
  /** Remembers the mutable globals. */
  save: 'maki:save',
  /** Puts the globals back. Returns 1 if a table or segment changed, which cannot be put back. */
  restore: 'maki:restore',
  start: 'maki:start',
  memory: 'maki:memory:',
} as const;

/** Fuel between two questions to the host: well under a millisecond, but for code that always misses the cache. */
export const FUEL = 200_000;

export const VERDICT = { go: 0, yield: 1, stop: 2 } as const;

export interface HostHooks {
  /** Returns a verdict. */
  check(): number;
  /** Suspends the guest until its next turn. */
  pause: unknown;
  memorySize(module: number, memory: number): number;
  memoryGrow(module: number, memory: number, pages: number): number;
  /** Returns 1 if tables may grow by that many elements. */
  tableGrow(module: number, unused: number, elements: number): number;
  /** Says that the table's own maximum has refused what `tableGrow` was last asked for. */
  tableRefused(): number;
  /** Returns 1 if the guest may allocate that much outside its memories. */
  allocate(module: number, bytesEach: number, count: number): number;
  /** Returns 1 if the guest may make one more exception, which only its stack can keep. */
  throwing(): number;
}

/**
 * A table holds only wasm functions, so the host's hooks pass through this module. Its `refuel` asks for a verdict
 * and pauses if told to. Pausing throws when a JS frame is on the stack; then the guest just goes on.
 */
function assemble(): Uint8Array<ArrayBuffer> {
  const imports = ['check', 'pause', ...HOOKS.slice(1)];
  const [check, pause] = [0, 1];
  // Its first parameter serves as a local.
  const verdict = 0;
  const refuel = [
    [0], // no locals
    [OP.call, check, OP.localTee, verdict, OP.i32Const, VERDICT.yield, OP.i32Eq],
    [OP.if, NO_RESULT, OP.block, NO_RESULT, OP.tryTable, NO_RESULT, 1, 2, 0],
    [OP.call, pause, OP.drop, OP.call, check, OP.localSet, verdict, OP.end, OP.end, OP.end],
    [OP.localGet, verdict, OP.i32Const, VERDICT.stop, OP.i32Eq, OP.if, NO_RESULT, OP.unreachable, OP.end],
    [OP.i32Const, 0, OP.end],
  ].flat();
  const indexOf = (hook: Hook): number => (hook === 'refuel' ? imports.length : imports.indexOf(hook));
  const declare = (field: string, index: number): Bytes => [
    ...name('host'),
    ...name(field),
    KIND.function,
    index > pause ? 0 : 1,
  ];
  return new Writer()
    .write(MODULE_HEADER)
    .write(section(SECTION.type, [HOOK_TYPE, [FUNC_TYPE, 0, 1, I32]]))
    .write(section(SECTION.import, imports.map(declare)))
    .write(section(SECTION.function, [[0]]))
    .write(
      section(
        SECTION.export,
        HOOKS.map((hook) => [...name(hook), KIND.function, indexOf(hook)]),
      ),
    )
    .write(section(SECTION.code, [[refuel.length, ...refuel]]))
    .view();
}

let hookModule: WebAssembly.Module | undefined;

/** The entries for the hook table of every module in one instance. */
export function createHooks(host: HostHooks): unknown[] {
  hookModule ??= new WebAssembly.Module(assemble());
  const { exports } = new WebAssembly.Instance(hookModule, { host: host as unknown as WebAssembly.ModuleImports });
  return HOOKS.map((hook) => exports[hook]);
}
