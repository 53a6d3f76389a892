import { compileFunction } from 'node:vm';
import { camelCase, familyOf, pascalCase } from '../component/types.ts';
import { asFailure } from '../failure.ts';
import { findFunction, type Host, type HostFunction, type ResourceClass } from '../host.ts';
import type { Instance } from '../instance.ts';
import { type CoreFunction, jspi } from '../jspi.ts';
import type { Closable } from '../metered-call.ts';
import type { Prepared } from '../prepared.ts';
import type { Linker } from './linker.ts';

type Members = Record<string | symbol, unknown>;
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

/** The glue marks and calls the objects that it is given, so it gets a stand-in for each resource. */
class StandIns {
  readonly #instance: Instance;
  readonly #classes = new Map<ResourceClass, { prototype: Members } & Members>();
  readonly #real = new WeakMap<object, object>();

  constructor(instance: Instance) {
    this.#instance = instance;
  }

  classOf(type: ResourceClass): { prototype: Members } & Members {
    const known = this.#classes.get(type);
    if (known) return known;
    const standIns = this;
    const made = function (this: unknown, ...values: unknown[]): unknown {
      return (made.create as CoreFunction)(...values);
    } as unknown as { prototype: Members } & Members;
    made.prototype[Symbol.dispose] = function (this: object): void {
      standIns.#instance.call.drop(standIns.#real.get(this) as Closable);
    };
    this.#classes.set(type, made);
    return made;
  }

  /** Replaces resources by stand-ins, at any depth. */
  toGlue(value: unknown): unknown {
    return this.#map(value, (resource) => {
      const type = [...this.#classes].find(([real]) => resource instanceof real)?.[1];
      const standIn = Object.create(type?.prototype ?? null);
      this.#real.set(standIn, resource);
      return standIn;
    });
  }

  fromGlue(value: unknown): unknown {
    return this.#map(value, (standIn) => this.#real.get(standIn));
  }

  /** Bytes are copied: the glue may hand out a view of the guest's memory. */
  #map(value: unknown, replace: (resource: object) => unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof Uint8Array) return Buffer.from(value);
    if (ArrayBuffer.isView(value)) return value;
    if (Array.isArray(value)) return value.map((item) => this.#map(item, replace));
    if (Object.getPrototypeOf(value) !== Object.prototype) return replace(value);
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, this.#map(item, replace)]));
  }

  wrap(target: HostFunction): CoreFunction {
    const standIns = this;
    const instance = this.#instance;
    const rethrow = (thrown: unknown): never => {
      const passed = instance.failInHost(thrown) as { payload?: unknown };
      throw 'payload' in passed ? { payload: this.toGlue(passed.payload) } : passed;
    };
    return function (this: unknown, ...values: unknown[]): unknown {
      try {
        const call = instance.enterHost(target);
        const first = target.isMethod ? standIns.fromGlue(this) : call;
        const value = target.run(first, ...(standIns.fromGlue(values) as unknown[]));
        if (!(value instanceof Promise)) return standIns.toGlue(value);
        return call.wait(value).then((late) => standIns.toGlue(late), rethrow);
      } catch (thrown) {
        return rethrow(thrown);
      }
    };
  }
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
  const load = compileFunction(source, [], { filename: 'jco-glue.js' });
  const names = prepared.modules.map(({ name }) => name);

  return async (instance) => {
    const standIns = new StandIns(instance);
    const instantiate = async (module: WebAssembly.Module, imports = {}): Promise<WebAssembly.Instance> => {
      const { facts, trusted } = prepared.modules[modules.indexOf(module)];
      if (trusted) return new WebAssembly.Instance(module, imports);
      const core = instance.add(module, facts, imports);
      await instance.start(core);
      return core;
    };
    const imports = importsFor(prepared, host, standIns);
    const exports = await (load() as Instantiate)(
      (name) => modules[names.indexOf(name)],
      imports,
      instantiate,
      GLUE_OPTIONS,
    );
    const run = exports[entry.interface][camelCase(entry.name)];
    if (plan.definesResources) instance.rewindable = false;

    return async (call, values) => {
      try {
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
