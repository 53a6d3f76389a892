// What the component's exports call, on either engine.
import { importInterface } from './imports.ts';
import { link, placed, type Untyped } from './link.ts';
import { after, toResponseRecord, toTransformRecord } from './records.ts';

/** The build looks for this in the engine's output. */
const NEEDS_CALL = 'MAKI_NEEDS_CALL';
const RECORDS: Record<string, (result: unknown) => unknown> = {
  handleRequest: toResponseRecord,
  transform: toTransformRecord,
};

/** What the rest of the layer adds, where the engine has the web's APIs. */
export const hooks = {
  /** Runs the top level for the snapshot. */
  aroundBuild: (run: () => Promise<void>): Promise<void> => run(),
  /** Whether the snapshot's run of the top level saw something that is otherwise in this call. */
  isSnapshotStale: (): boolean => false,
  beforeProgram(): void {},
  afterProgram(): void {},
  /** Logs an exception, and gives what to throw on. */
  report: (error: unknown): unknown => error,
};

/** Work that the top level asked the host for while the snapshot was made. Each call does it first. */
const postponed: (() => void)[] = [];
const stuck = Promise.withResolvers<void>();
/** A top level that has not ended after this many turns of the promise queue waits for postponed work. */
const SETTLING_TURNS = 10_000;

/** For the snapshot: gives a promise of work that needs a call. */
export function postpone(what: string, work: () => unknown): Promise<unknown> {
  const cause = placed(what);
  const watch = async (): Promise<void> => {
    for (let turn = 0; turn < SETTLING_TURNS; turn++) await undefined;
    if (link.exports) return;
    link.needsCall ??= cause;
    stuck.resolve();
  };
  void watch();
  return new Promise((resolve) => postponed.push(() => resolve(Promise.try(work))));
}

async function runProgram(): Promise<void> {
  hooks.beforeProgram();
  await link.program();
  hooks.afterProgram();
}

/** Gives a promise only if the top level has yet to run. */
export function loaded(): Promise<void> | undefined {
  while (postponed.length > 0) postponed.shift()?.();
  return link.exports && !hooks.isSnapshotStale() ? undefined : runProgram();
}

function fail(error: unknown): never {
  throw hooks.report(error);
}

Object.assign(link.offered, {
  importInterface,
  meta: {
    url: 'file:///main.js',
    filename: '/main.js',
    dirname: '/',
    main: true,
    env: { MODE: 'production', PROD: true, DEV: false, SSR: true },
  },
  importAbsent: (name: unknown): Promise<never> =>
    Promise.reject(new Error(`Cannot find module '${name}': only a module whose name is written out is bundled`)),

  async build(): Promise<void> {
    link.isBuilding = true;
    try {
      await Promise.race([hooks.aroundBuild(runProgram), stuck.promise]);
    } catch (error) {
      if (!link.needsCall) fail(error);
    }
    link.isBuilding = false;
    if (link.needsCall) throw `${NEEDS_CALL} ${link.needsCall}`;
  },

  call(object: string, method: string, values: unknown[]): unknown {
    const run = (): unknown => {
      const target: Untyped = link.exports?.[object];
      if (typeof target?.[method] !== 'function') throw new TypeError(`the export ${object} has no function ${method}`);
      return after(target[method](...values), RECORDS[method] ?? ((result) => result));
    };
    try {
      const result = after(loaded(), run);
      return result instanceof Promise ? result.catch(fail) : result;
    } catch (error) {
      return fail(error);
    }
  },
});
