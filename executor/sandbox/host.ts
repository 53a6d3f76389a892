import { camelCase, pascalCase } from './component/types.ts';
import type { CoreFunction } from './jspi.ts';

/**
 * What the host offers under one WIT interface. Values have jco's JavaScript form. A function whose WIT result is a
 * `result` returns the `ok` value or throws a `GuestError`.
 */
export interface HostInterface {
  /** By camel-case name. */
  functions?: Record<string, CoreFunction>;
  /** By Pascal-case name. Static functions take the call first, and the WIT constructor is the static `create`. */
  resources?: Record<string, ResourceClass>;
  /** The WIT names of the functions that may return a promise. */
  blocking?: string[];
  /** Whether a call of its functions can make two runs on the same input differ. */
  varies?: boolean;
  /** The WIT names of the functions that a guest's allocator may call. They must not allocate, wait or open anything. */
  forAllocators?: string[];
}

export type ResourceClass = abstract new (...values: never[]) => object;

/** Interfaces by family, such as `wasi:io/poll@0.2`. */
export type Host = ReadonlyMap<string, HostInterface>;

export interface HostFunction {
  /** Takes the resource first if it is a method, and otherwise the call. */
  run: CoreFunction;
  isMethod: boolean;
  blocking: boolean;
  varies: boolean;
  isForAllocators: boolean;
}

export function findResource(host: Host, id: string): ResourceClass | undefined {
  const [family, name] = id.split('#');
  return host.get(family)?.resources?.[pascalCase(name ?? '')];
}

/** Most methods take one value or none, and a call that spreads its values is several times slower. */
function methodCaller(key: string): CoreFunction {
  return (self, ...values) => {
    if (values.length > 1) return self[key](...values);
    return values.length === 0 ? self[key]() : self[key](values[0]);
  };
}

/** Finds the code behind a WIT name such as `poll` or `[method]pollable.block`. */
export function findFunction(host: Host, family: string, name: string): HostFunction | undefined {
  const offered = host.get(family);
  if (!offered) return undefined;
  const [, kind, resource, member = 'create'] = /^\[(\w+)\]([^.]+)(?:\.(.+))?$/.exec(name) ?? [];
  const type = kind ? offered.resources?.[pascalCase(resource)] : undefined;
  const isMethod = kind === 'method';
  const key = camelCase(kind ? member : name);
  const found = (kind ? (isMethod ? type?.prototype : type) : offered.functions)?.[key];
  if (typeof found !== 'function') return undefined;
  return {
    run: isMethod ? methodCaller(key) : found,
    isMethod,
    blocking: offered.blocking?.includes(name) ?? false,
    varies: offered.varies ?? false,
    isForAllocators: offered.forAllocators?.includes(name) ?? false,
  };
}
