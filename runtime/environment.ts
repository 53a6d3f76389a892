// `process.env`, and the `env` that a module's `fetch` gets. No value is ever part of a snapshot.
import { link, needCall } from './link.ts';

const OURS = /^MAKI_(NODE_|DEV_SCRIPT$)/;
/** Bindings, by name. Features add theirs. */
export const bindings: Record<string, unknown> = {};
/** The names that the top level asked for while the snapshot was made, and found unset. */
export const assumedUnset = new Set<string>();
let variables: Record<string, string> | undefined;
let processValues: Record<string, unknown> | undefined;
let moduleValues: Record<string, unknown> | undefined;

export function hostVariables(): Record<string, string> {
  variables ??= Object.fromEntries(link.imports['wasi:cli/environment@0.2.10']?.getEnvironment() ?? []);
  return variables as Record<string, string>;
}

/** Asks the host only when a value is wanted. */
function lazily(label: string, constants: Record<string, unknown>, values: () => Record<string, unknown>): object {
  const holderOf = (name: string | symbol): Record<string, unknown> => {
    if (!link.isBuilding) return values();
    if (typeof name === 'symbol' || name in constants) return constants;
    if (link.facts.envNames.includes(name) || OURS.test(name)) needCall(`${label}.${name}`);
    assumedUnset.add(name);
    return constants;
  };
  const all = (): Record<string, unknown> => {
    needCall(label);
    return values();
  };
  return new Proxy(
    {},
    {
      get: (_, name) => Reflect.get(holderOf(name), name),
      has: (_, name) => name in holderOf(name),
      getOwnPropertyDescriptor: (_, name) => Reflect.getOwnPropertyDescriptor(holderOf(name), name),
      ownKeys: () => Reflect.ownKeys(all()),
      set: (_, name, value) => Reflect.set(all(), name, value),
      defineProperty: (_, name, property) => Reflect.defineProperty(all(), name, property),
      deleteProperty: (_, name) => Reflect.deleteProperty(all(), name),
    },
  );
}

export const processEnv = lazily('process.env', {}, () => {
  if (!processValues) {
    processValues = { ...hostVariables() };
    delete processValues.MAKI_DEV_SCRIPT;
  }
  return processValues;
});

export const moduleEnv = lazily('env', bindings, () => {
  moduleValues ??= {
    ...Object.fromEntries(Object.entries(hostVariables()).filter(([name]) => !OURS.test(name))),
    ...bindings,
  };
  return moduleValues;
});

/** On another host it has no name and lies at 0, 0. */
export function nodeContext(): { name: string; latitude: number; longitude: number } {
  const { MAKI_NODE_NAME: name = '', MAKI_NODE_LATITUDE: north = 0, MAKI_NODE_LONGITUDE: east = 0 } = hostVariables();
  return { name, latitude: Number(north), longitude: Number(east) };
}
