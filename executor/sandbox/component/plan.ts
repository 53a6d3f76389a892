import { MAX_COMPONENT_DEFINITIONS, MAX_CORE_INSTANCES } from '../../../config/limits.ts';
import { familyOf } from '../../../config/wit.ts';
import { InvalidWasm } from '../wasm/reader.ts';
import { isStub } from '../wasm/stub.ts';
import { type CanonOptions, type Definition, decodeComponent, type NamedItem } from './decode.ts';
import { type Declaration, type Extern, nested } from './decode-type.ts';
import { malformed, type ResourceType, Scope } from './scope.ts';
import type { FunctionType } from './types.ts';

export interface CoreExport {
  from: 'instance';
  instance: number;
  name: string;
}

export interface Canon {
  type: FunctionType;
  memory?: CoreExport;
  realloc?: CoreExport;
}

export interface HostImport {
  from: 'host';
  interface: string;
  name: string;
  type: FunctionType;
}

export interface Lifted extends Canon {
  from: 'guest';
  core: CoreItem;
}

export type CoreItem = CoreExport | (HostImport & Canon) | { from: 'drop'; resource: string } | { from: 'trap' };

/** Either all exports of an earlier core instance, by its number, or items one by one. */
export type CoreNamespace = number | [name: string, item: CoreItem][];

/** How a component's core modules are wired to each other and to the host. Plain data. */
export interface Plan {
  instances: { module: number; imports: [name: string, namespace: CoreNamespace][] }[];
  /** Each imported interface, by its full name, with the functions that the component declares of it. */
  imports: [name: string, functions: HostImport[]][];
  /** Each exported interface, by its full name, with its functions. */
  exports: [name: string, functions: [string, Lifted][]][];
  /** True if only host functions and stubs are lowered, all strings are UTF-8, and the guest defines no resource. */
  flat: boolean;
  definesResources: boolean;
}

type Items = Map<string, unknown>;
interface Closure<T> {
  scope: Scope;
  body: T[];
}

function functionsOf<T>(items: unknown, from: string): [string, T][] {
  if (!(items instanceof Map)) return [];
  return [...items].filter(([, item]) => item?.from === from);
}

/** Runs a component's definitions without running its code, and notes what each core instance receives. */
class Planner {
  readonly plan: Plan = { instances: [], imports: [], exports: [], flat: true, definesResources: false };
  readonly modules: Uint8Array[] = [];
  #steps = 0;

  /** Without `given`, imports come from the host. Returns the exports. */
  run({ scope: outer, body }: Closure<Definition>, depth: number, given?: Items): Items {
    const scope = new Scope(outer);
    const exports: Items = new Map();
    const collect = (list: NamedItem[]): Items => new Map(list.map((it) => [it.name, scope.get(it.sort, it.index)]));
    for (const it of body) {
      this.#step();
      if (it.is === 'core-module') {
        if (!this.modules.includes(it.bytes)) this.modules.push(it.bytes);
        scope.add('core-module', this.modules.indexOf(it.bytes));
      } else if (it.is === 'component') scope.add('component', { scope, body: it.definitions });
      else if (it.is === 'bundle') {
        if (it.core) scope.add('core-instance', [...collect(it.exports)]);
        else scope.add('instance', collect(it.exports));
      } else if (it.is === 'instantiate') {
        const imports = collect(it.imports);
        if (it.core) scope.add('core-instance', this.#instantiate(scope.get('core-module', it.index), imports));
        else scope.add('instance', this.run(scope.get('component', it.index), nested(depth), imports));
      } else if (it.is === 'lift') {
        const [core, type] = [scope.get('core-function', it.index), scope.get('type', it.type)];
        scope.add('function', { from: 'guest', core, type, ...this.#options(scope, it.options) });
      } else if (it.is === 'lower') {
        const target = scope.get<HostImport | Lifted>('function', it.index);
        const options = this.#options(scope, it.options);
        const stubbed = target.from === 'guest' && this.#isStubbed(target);
        if (target.from !== 'host' && !stubbed) this.plan.flat = false;
        scope.add('core-function', stubbed ? { from: 'trap' } : { ...target, ...options });
      } else if (it.is === 'resource-builtin') {
        if (!it.drops) this.plan.flat = false;
        scope.add('core-function', { from: 'drop', resource: scope.resource(it.type) });
      } else if (it.is === 'import') {
        scope.add(it.extern.sort, given ? given.get(it.name) : this.#import(scope, it.name, it.extern));
      } else if (it.is === 'export') {
        exports.set(it.name, scope.get(it.sort, it.index));
        scope.add(it.sort, exports.get(it.name));
      } else this.#declare(scope, it);
    }
    return exports;
  }

  /** Toolchains fill imports that they no longer need with a component of stubs. A call to one can only trap. */
  #isStubbed({ core, type }: Lifted): boolean {
    // A stub's empty functions return nothing, so one with a result is of the kind that traps.
    return (
      core.from === 'instance' &&
      type.result !== undefined &&
      isStub(this.modules[this.plan.instances[core.instance].module])
    );
  }

  #step(): void {
    if (++this.#steps > MAX_COMPONENT_DEFINITIONS) {
      throw new InvalidWasm(`has more than ${MAX_COMPONENT_DEFINITIONS} definitions`);
    }
  }

  #instantiate(module: number, imports: Items): number {
    if (this.plan.instances.length === MAX_CORE_INSTANCES) {
      throw new InvalidWasm(`has more than ${MAX_CORE_INSTANCES} core instances`);
    }
    return this.plan.instances.push({ module, imports: [...imports] as [string, CoreNamespace][] }) - 1;
  }

  #options(scope: Scope, { utf8, memory, realloc }: CanonOptions): Omit<Canon, 'type'> {
    const found = {
      memory: memory === undefined ? undefined : scope.get<CoreExport>('core-memory', memory),
      realloc: realloc === undefined ? undefined : scope.get<CoreExport>('core-function', realloc),
    };
    if (!utf8 || (found.realloc && found.realloc.from !== 'instance')) this.plan.flat = false;
    return found;
  }

  #declare(scope: Scope, it: Declaration): void {
    if (it.is === 'type') scope.add('type', it.build(scope));
    else if (it.is === 'instance-type') scope.add('type', { scope, body: it.declarations });
    else if (it.is === 'outer-alias') scope.addOuter(it);
    else if (it.is === 'resource') {
      this.plan.flat = false;
      this.plan.definesResources = true;
      scope.add('type', { kind: 'resource', id: 'guest' });
    } else if (it.is === 'alias') {
      const source = scope.get<CoreNamespace | Items>(it.core ? 'core-instance' : 'instance', it.instance);
      if (typeof source === 'number') scope.add(it.sort, { from: 'instance', instance: source, name: it.name });
      else scope.add(it.sort, (Array.isArray(source) ? new Map(source) : source).get(it.name));
    }
  }

  #import(outer: Scope, name: string, { sort, index }: Extern): unknown {
    // A world that uses a type of an interface imports that type by itself.
    if (sort === 'type' && index !== undefined) return outer.get('type', index);
    if (sort !== 'instance' || index === undefined) {
      throw new InvalidWasm(`imports the ${sort} ${JSON.stringify(name)}, which Maki does not provide`);
    }
    const type = outer.get<Closure<Declaration>>('type', index);
    const scope = new Scope(type.scope);
    const items: Items = new Map();
    const family = familyOf(name);
    for (const it of type.body) {
      this.#step();
      if (it.is !== 'declared') {
        this.#declare(scope, it);
        continue;
      }
      const { extern } = it;
      const fresh: ResourceType = { kind: 'resource', id: `${family}#${it.name}` };
      const declared = extern.index === undefined ? fresh : scope.get('type', extern.index);
      if (extern.sort === 'type') items.set(it.name, declared);
      else if (extern.sort !== 'function') throw malformed();
      else items.set(it.name, { from: 'host', interface: family, name: it.name, type: declared });
      scope.add(extern.sort, items.get(it.name));
    }
    this.plan.imports.push([name, functionsOf<HostImport>(items, 'host').map(([, item]) => item)]);
    return items;
  }
}

export function planComponent(bytes: Uint8Array): { plan: Plan; modules: Uint8Array[] } {
  const body = decodeComponent(bytes);
  const planner = new Planner();
  try {
    for (const [name, items] of planner.run({ scope: new Scope(), body }, 0)) {
      planner.plan.exports.push([name, functionsOf<Lifted>(items, 'guest')]);
    }
  } catch (error) {
    // An index that names an item of the wrong shape.
    throw error instanceof TypeError ? malformed() : error;
  }
  return { plan: planner.plan, modules: planner.modules };
}
