import { componentEmbed, componentNew } from '@bytecodealliance/jco-transpile/wasm-tools';
import { familyOf, witPackages, witWithWorld } from '../../../config/wit.ts';
import { WORLD_FACTS, type WorldName } from '../../../config/worlds.ts';
import { type Plan, planComponent } from '../component/plan.ts';
import { signatureOf } from '../component/types.ts';
import type { Prepared } from '../prepared.ts';
import { InvalidWasm } from '../wasm/reader.ts';

const ENTRIES = Object.entries(WORLD_FACTS).map(([world, { entry }]) => ({ world: world as WorldName, ...entry }));

/** The signature of each function, by `family#name`. */
export type Signatures = Map<string, string>;

/** Reads the expected types off an empty component that imports and exports everything. */
export async function readSignatures(families: string[]): Promise<Signatures> {
  const packages = witPackages().map(({ id }) => id);
  const fullName = (family: string): string => {
    const [, name, member, version] = /^(.+)\/(.+)@(.+)$/.exec(family) as string[];
    const id = packages.find((it) => familyOf(it) === `${name}@${version}`) as string;
    return id.replace('@', `/${member}@`);
  };
  const lines = [
    ...families.map((family) => `import ${fullName(family)};`),
    ...ENTRIES.map(({ family }) => `export ${fullName(family)};`),
  ];
  const core = await componentEmbed({ witSource: witWithWorld(lines.join('\n')), dummy: true, world: 'guest' });
  const { plan } = planComponent(await componentNew(core, []));
  const signatures: Signatures = new Map();
  for (const it of plan.imports.flatMap(([, functions]) => functions)) {
    signatures.set(`${it.interface}#${it.name}`, signatureOf(it.type));
  }
  for (const [name, functions] of plan.exports) {
    for (const [member, { type }] of functions) signatures.set(`${familyOf(name)}#${member}`, signatureOf(type));
  }
  return signatures;
}

export function checkImports(plan: Plan, families: string[], signatures: Signatures): void {
  const missing = plan.imports.flatMap(([name, functions]) => {
    // An interface with only plain types asks nothing of the host.
    if (!families.includes(familyOf(name))) return functions.length > 0 ? [name] : [];
    const differing = functions.filter((it) => signatures.get(`${it.interface}#${it.name}`) !== signatureOf(it.type));
    return differing.map((it) => `${name}#${it.name}`);
  });
  if (missing.length > 0) throw new InvalidWasm(`imports ${missing.join(', ')}, which Maki does not provide`);
}

export function findEntry(plan: Plan, signatures: Signatures): { world: WorldName; entry: Prepared['entry'] } {
  for (const { world, family, name } of ENTRIES) {
    const [fullName, functions] = plan.exports.find(([exported]) => familyOf(exported) === family) ?? [];
    if (!fullName) continue;
    const type = new Map(functions).get(name)?.type;
    if (!type || signatureOf(type) !== signatures.get(`${family}#${name}`)) {
      throw new InvalidWasm(`exports ${fullName}, but its ${name} has another type than the one in Maki's WIT`);
    }
    return { world, entry: { interface: fullName, name } };
  }
  const exported = plan.exports.map(([name]) => name).join(', ') || 'nothing';
  const wanted = ENTRIES.map(({ family }) => family).join(', ');
  throw new InvalidWasm(`is built for the wrong world: it exports ${exported}, and none of ${wanted}`);
}
