// The WIT world of a script, and where its imports take bytes.
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, UserError } from '../../config/errors.ts';
import { planComponent } from '../../executor/sandbox/component/plan.ts';
import { camelCase, pascalCase, type ValueType } from '../../executor/sandbox/component/types.ts';
import type { ByteShape, ScriptFacts } from '../../runtime/link.ts';
import { fetchWit } from '../wit-fetch.ts';

export async function withScratch<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'maki-componentize-'));
  return use(folder).finally(() => rm(folder, { recursive: true, force: true }));
}

/** Writes the world `script`, and all that it needs. */
export async function writeWorld(folder: string, imports: string[], exported?: string): Promise<void> {
  const lines = [...imports.map((name) => `import ${name};`), ...(exported ? [`export ${exported};`] : [])];
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, 'world.wit'), `package maki:script;\nworld script {\n${lines.join('\n')}\n}\n`);
  await fetchWit({ out: folder, base: folder, sources: [], update: false });
}

function shapesOf(members: [string, ValueType | undefined][]): Record<string, ByteShape> | undefined {
  const shapes = members.flatMap(([name, type]) => {
    const shape = shapeOf(type);
    return shape ? [[typeof type === 'object' && type.kind === 'option' ? `${name}?` : name, shape]] : [];
  });
  return shapes.length > 0 ? Object.fromEntries(shapes) : undefined;
}

function shapeOf(type: ValueType | undefined): ByteShape | undefined {
  if (typeof type !== 'object') return undefined;
  if (type.kind === 'option') return shapeOf(type.of);
  if (type.kind === 'list') {
    const each = shapeOf(type.of);
    return type.of === 'u8' ? 'bytes' : each && { each };
  }
  if (type.kind === 'record' || type.kind === 'tuple') {
    const fields = shapesOf(
      type.kind === 'tuple' ? Object.entries(type.items) : type.fields.map(([name, it]) => [camelCase(name), it]),
    );
    return fields && { fields };
  }
  if (type.kind !== 'variant' && type.kind !== 'result') return undefined;
  const cases = shapesOf(type.kind === 'variant' ? type.cases : Object.entries({ ok: type.ok, err: type.err }));
  return cases && { cases };
}

function pathOf(name: string): string[] {
  const [, kind, resource, member] = /^\[(method|static)\]([^.]+)\.(.+)$/.exec(name) ?? [];
  if (!kind) return [camelCase(name)];
  return [pascalCase(resource), ...(kind === 'method' ? ['prototype'] : []), camelCase(member)];
}

/** Has an entry for each interface that the world imports. */
export async function byteShapesOf(witPath: string, world: string): Promise<ScriptFacts['byteShapes']> {
  const { componentEmbed, componentNew } = await import('@bytecodealliance/jco-transpile/wasm-tools');
  const component = await componentEmbed({ witPath, world, dummy: true })
    .then((module) => componentNew(module))
    .catch((error) => {
      throw new UserError(`cannot read the world ${world}: ${messageOf(error)}`);
    });
  const entries = planComponent(component).plan.imports.map(([id, functions]) => [
    id,
    functions.flatMap(({ name, type }) => {
      const shape = shapeOf({ kind: 'tuple', items: type.parameters.slice(name.startsWith('[method]') ? 1 : 0) });
      return shape ? [[pathOf(name), shape]] : [];
    }),
  ]);
  return Object.fromEntries(entries);
}

const remembered = new Map<string, ScriptFacts['byteShapes']>();

export async function byteShapesFor(imports: string[]): Promise<ScriptFacts['byteShapes']> {
  const key = imports.join();
  const read = async (folder: string): Promise<ScriptFacts['byteShapes']> => {
    await writeWorld(folder, imports);
    return byteShapesOf(folder, 'script');
  };
  if (!remembered.has(key)) remembered.set(key, imports.length > 0 ? await withScratch(read) : {});
  return remembered.get(key) as ScriptFacts['byteShapes'];
}
