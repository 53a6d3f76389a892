import { compileFunction } from 'node:vm';
import { MAX_HANDLES } from '../../../config/limits.ts';
import { familyOf } from '../../../config/wit.ts';
import { type CopyLimit, checkListLength } from '../abi/copy-limit.ts';
import { camelCase, pascalCase } from '../component/types.ts';
import { asFailure, tooManyHandles } from '../failure.ts';
import { findFunction, type Host, type HostFunction } from '../host.ts';
import type { Instance, Linker } from '../instance.ts';
import { type CoreFunction, jspi } from '../jspi.ts';
import { type GlueGuard, GUARD_NAME } from '../prepare/guard-glue.ts';
import type { Prepared } from '../prepared.ts';
import { type Members, StandIns } from './stand-ins.ts';

type Instantiate = (
  moduleOf: (name: string) => WebAssembly.Module,
  imports: Record<string, Members>,
  instantiate: (module: WebAssembly.Module, imports?: WebAssembly.Imports) => Promise<WebAssembly.Instance>,
  options: typeof GLUE_OPTIONS,
) => Promise<Record<string, Record<string, CoreFunction>>>;

/**
 * A guest can call a waiting import where it cannot be suspended, as in a destructor. Then nobody takes the import's
 * promise, and its rejection would end the process.
 */
function Suspending(wrapped: CoreFunction): object {
  return new jspi.Suspending((...values) => {
    const outcome = wrapped(...values);
    if (outcome instanceof Promise) outcome.catch(() => {});
    return outcome;
  });
}
const GLUE_OPTIONS = {
  shim: { globals: { WebAssembly: Object.create(WebAssembly, { Suspending: { value: Suspending } }) } },
};

function guardWith(instance: Instance, limit: CopyLimit): GlueGuard {
  // The glue is not trusted to pass a refusal on: a guest could catch it.
  const fatally = (check: () => void): void => {
    try {
      check();
    } catch (thrown) {
      throw instance.failInHost(thrown);
    }
  };
  const copy = (memory: WebAssembly.Memory, bytes: number): void =>
    fatally(() => limit.claim(bytes, memory.buffer.byteLength));
  return {
    copy,
    list(memory, items, itemBytes) {
      fatally(() => checkListLength(items));
      copy(memory, items * itemBytes);
    },
    handle(number) {
      if (number > MAX_HANDLES) throw instance.failInHost(tooManyHandles());
      return number;
    },
  };
}

/** A wasm function is named by its index, and has no source text. */
function isJavaScript(value: unknown): value is CoreFunction {
  return typeof value === 'function' && !(/^\d+$/.test(value.name) && String(value).includes('[native code]'));
}

/** The glue's own functions, such as those that recode strings, burn no fuel. So each call of one checks the time. */
function withTimeChecks(instance: Instance, imports: WebAssembly.Imports): WebAssembly.Imports {
  const checked =
    (run: CoreFunction): CoreFunction =>
    (...values) => {
      try {
        instance.checkTime();
        return run(...values);
      } catch (thrown) {
        throw instance.failInHost(thrown);
      }
    };
  const mapValues = <T>(all: Record<string, T>, change: (value: T) => T): Record<string, T> =>
    Object.fromEntries(Object.entries(all).map(([name, value]) => [name, change(value)]));
  return mapValues(imports, (items) => mapValues(items, (item) => (isJavaScript(item) ? checked(item) : item)));
}

/** The glue names an interface without its version. */
function importsFor({ plan }: Prepared, host: Host, standIns: StandIns): Record<string, Members> {
  const imports: Record<string, Members> = {};
  for (const [fullName, functions] of plan.imports) {
    const family = familyOf(fullName);
    const resources = host.get(family)?.resources ?? {};
    const members = imports[fullName.split('@')[0]] ?? {};
    imports[fullName.split('@')[0]] = members;
    for (const [name, type] of Object.entries(resources)) members[name] = standIns.classOf(type);
    for (const { name } of functions) {
      const wrapped = standIns.wrap(findFunction(host, family, name) as HostFunction);
      const [, kind, resource, member = 'create'] = /^\[(\w+)\]([^.]+)(?:\.(.+))?$/.exec(name) ?? [];
      const type = kind ? standIns.classOf(resources[pascalCase(resource)]) : undefined;
      if (type) (kind === 'method' ? type.prototype : type)[camelCase(member)] = wrapped;
      else members[camelCase(name)] = wrapped;
    }
  }
  return imports;
}

/** Links any component, composed ones too, through the JavaScript that jco generated for it. */
export function glueLinker(prepared: Prepared, modules: WebAssembly.Module[], host: Host): Linker {
  const { entry, plan } = prepared;
  // Compiled as a function, because a module could never be unloaded.
  const source = `${prepared.glue?.replace(/^export /gm, '').replaceAll('import.meta.url', '""')}\nreturn instantiate;`;
  const load = compileFunction(source, [GUARD_NAME], { filename: 'jco-glue.js' });
  const names = prepared.modules.map(({ name }) => name);

  return async (instance) => {
    const standIns = new StandIns(instance);
    const instantiate = async (module: WebAssembly.Module, imports = {}): Promise<WebAssembly.Instance> => {
      const { facts, trusted } = prepared.modules[modules.indexOf(module)];
      if (trusted) return new WebAssembly.Instance(module, imports);
      const core = instance.add(module, facts, withTimeChecks(instance, imports));
      await instance.start(core);
      return core;
    };
    const imports = importsFor(prepared, host, standIns);
    const exports = await (load(guardWith(instance, standIns.copyLimit)) as Instantiate)(
      (name) => modules[names.indexOf(name)],
      imports,
      instantiate,
      GLUE_OPTIONS,
    );
    const run = exports[entry.interface][camelCase(entry.name)];
    if (plan.definesResources) instance.rewindable = false;

    return async (call, values) => {
      try {
        standIns.copyLimit.reset();
        const result = standIns.fromGlue(await run(...(standIns.toGlue(values) as unknown[])));
        // The glue's handle tables are out of our reach.
        if (call.opened > 0) instance.rewindable = false;
        call.end(undefined, result);
      } catch (thrown) {
        call.end(asFailure(thrown));
      }
    };
  };
}
