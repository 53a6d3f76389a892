import { CopyLimit } from '../abi/copy-limit.ts';
import { needHeadroom } from '../headroom.ts';
import type { HostFunction, ResourceClass } from '../host.ts';
import type { Instance } from '../instance.ts';
import type { CoreFunction } from '../jspi.ts';
import type { Closable } from '../metered-call.ts';

export type Members = Record<string | symbol, unknown>;

/** The glue marks and calls the objects that it is given, so it gets a stand-in for each resource. */
export class StandIns {
  readonly #instance: Instance;
  readonly #classes = new Map<ResourceClass, { prototype: Members } & Members>();
  readonly #real = new WeakMap<object, object>();

  /** What the glue copies out of the guest is counted from one host call to the next. */
  readonly copyLimit = new CopyLimit();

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
      needHeadroom();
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
      needHeadroom();
      standIns.copyLimit.reset();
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
