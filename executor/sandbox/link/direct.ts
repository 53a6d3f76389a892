import { Guest } from '../abi/codec.ts';
import { compileSignature, liftFunction, lowerFunction, type Signature } from '../abi/functions.ts';
import type { Canon, CoreExport, CoreItem, Lifted } from '../component/plan.ts';
import { trap } from '../failure.ts';
import { findFunction, findResource, type Host, type HostFunction, type ResourceClass } from '../host.ts';
import type { Instance, Linker } from '../instance.ts';
import type { CoreFunction } from '../jspi.ts';
import type { Closable } from '../metered-call.ts';
import type { Prepared } from '../prepared.ts';

function dropper(instance: Instance, type: ResourceClass): CoreFunction {
  return (handle: number) => {
    try {
      instance.enterHost().drop(instance.handles.remove(handle, type) as Closable);
    } catch (thrown) {
      throw instance.failInHost(thrown);
    }
  };
}

/** Wires a flat component straight to the host, without jco's glue. */
export function directLinker(prepared: Prepared, modules: WebAssembly.Module[], host: Host): Linker {
  const { plan, entry } = prepared;
  const signatures = new Map<Canon, Signature>();
  const targets = new Map<Canon, HostFunction>();
  const signatureOf = (item: Canon): Signature => {
    if (!signatures.has(item)) signatures.set(item, compileSignature(item.type, host));
    return signatures.get(item) as Signature;
  };
  const lifted = new Map(new Map(plan.exports).get(entry.interface)).get(entry.name) as Lifted;

  return async (instance) => {
    const cores: WebAssembly.Exports[] = [];
    const exported = <T>(item: CoreExport): T => cores[item.instance][item.name] as T;
    const guestOf = ({ memory, realloc }: Canon): Guest =>
      new Guest(instance, memory && instance.memoryOf(exported(memory)), realloc && exported<CoreFunction>(realloc));
    const resolve = (item: CoreItem): unknown => {
      if (item.from === 'instance') return exported(item);
      if (item.from === 'trap')
        return () => {
          throw instance.failInHost(trap('it called a stub'));
        };
      if (item.from === 'drop') return dropper(instance, findResource(host, item.resource) as ResourceClass);
      if (!targets.has(item)) targets.set(item, findFunction(host, item.interface, item.name) as HostFunction);
      return lowerFunction(targets.get(item) as HostFunction, signatureOf(item), guestOf(item));
    };

    for (const { module, imports } of plan.instances) {
      const namespaces = imports.map(([name, items]) => [
        name,
        typeof items === 'number' ? cores[items] : Object.fromEntries(items.map(([key, item]) => [key, resolve(item)])),
      ]);
      const core = instance.add(modules[module], prepared.modules[module].facts, Object.fromEntries(namespaces));
      cores.push(core.exports);
      const starting = instance.start(core);
      if (starting) await starting;
    }
    return liftFunction(resolve(lifted.core) as CoreFunction, signatureOf(lifted), guestOf(lifted));
  };
}
