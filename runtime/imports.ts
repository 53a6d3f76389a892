// WIT interfaces as the program imports them.
import { toByteList } from './bytes.ts';
import { type ByteShape, link, type Untyped } from './link.ts';

function convert(value: Untyped, shape: ByteShape, where: string): unknown {
  if (shape === 'bytes') return toByteList(value, where);
  if ('each' in shape) return Array.from(value, (item) => convert(item, shape.each, where));
  if ('cases' in shape) {
    const inner = shape.cases[value?.tag];
    return inner ? { tag: value.tag, val: convert(value.val, inner, where) } : value;
  }
  if (typeof value !== 'object' || value === null) return value;
  const copy = Array.isArray(value) ? [...value] : { ...value };
  for (const [field, inner] of Object.entries(shape.fields)) {
    const name = field.replace('?', '');
    if (name === field || (value[name] ?? undefined) !== undefined) copy[name] = convert(value[name], inner, where);
  }
  return copy;
}

const adapted = new Map<string, Untyped>();

function adapt(id: string): Untyped {
  const members = { ...link.imports[id] };
  for (const [path, shape] of link.facts.byteShapes[id] ?? []) {
    const name = path.at(-1) as string;
    const holder = path.slice(0, -1).reduce((outer, step) => outer?.[step], members);
    const original = holder?.[name];
    if (!original) continue;
    const where = `the bytes for ${name}() of ${id}`;
    holder[name] = function (this: unknown, ...values: unknown[]): unknown {
      return original.apply(this, convert(values, shape, where));
    };
  }
  return members;
}

export function importInterface(id: string, names: string[]): Untyped {
  if (!adapted.has(id)) adapted.set(id, adapt(id));
  const members = adapted.get(id);
  const absent = names.find((name) => !(name in members));
  if (absent) throw new SyntaxError(`${id} has no export named ${absent}. It has ${Object.keys(members).join(', ')}`);
  return members;
}
