import { camelCase, type ValueType } from '../component/types.ts';
import { findResource, type Host, type ResourceClass } from '../host.ts';
import type { Codec } from './codec.ts';
import { type Cases, product, sum } from './compounds.ts';
import { mapped, SCALARS, u8, u16, u32 } from './scalars.ts';
import { bytes, list, string } from './sequences.ts';

export interface Tagged {
  tag: string;
  val?: unknown;
}

function tagged(tags: string[]): Cases<Tagged> {
  return {
    make: (index, val) => ({ tag: tags[index], val }),
    indexOf: (value) => tags.indexOf(value.tag),
    payloadOf: (value) => value.val,
  };
}

const NULLABLE: Cases<unknown> = {
  make: (_index, payload) => payload,
  indexOf: (value) => (value === undefined || value === null ? 0 : 1),
  payloadOf: (value) => value,
};

function flags(names: string[]): Codec {
  const keys = names.map(camelCase);
  return mapped<Record<string, boolean>>(
    names.length <= 8 ? u8 : names.length <= 16 ? u16 : u32,
    (bits) => Object.fromEntries(keys.map((key, bit) => [key, (bits & (1 << bit)) !== 0])),
    (value) => keys.reduce((bits, key, bit) => (value[key] ? bits | (1 << bit) : bits), 0),
  );
}

function handle(type: ResourceClass, owned: boolean): Codec {
  return mapped<object>(
    u32,
    (number, { instance }) => (owned ? instance.handles.remove(number, type) : instance.handles.get(number, type)),
    (resource, { instance }) => instance.handles.add(resource),
  );
}

/** Builds the codec of a type. Values take the same JavaScript form as in jco's glue. */
export function compile(type: ValueType, host: Host): Codec {
  if (typeof type === 'string') return type === 'string' ? string : SCALARS[type];
  const of = (inner: ValueType): Codec => compile(inner, host);
  const maybe = (inner: ValueType | undefined): Codec | undefined => (inner ? of(inner) : undefined);
  switch (type.kind) {
    case 'list':
      return type.of === 'u8' ? bytes : list(of(type.of));
    case 'tuple':
      return product(type.items.map(of));
    case 'record':
      return product(
        type.fields.map(([, field]) => of(field)),
        type.fields.map(([name]) => camelCase(name)),
      );
    case 'variant':
      return sum(
        type.cases.map(([, payload]) => maybe(payload)),
        tagged(type.cases.map(([name]) => name)),
      );
    case 'result':
      return sum([maybe(type.ok), maybe(type.err)], tagged(['ok', 'err']));
    case 'option':
      // No interface that we offer nests one option directly in another, which would need a tag.
      return sum([undefined, of(type.of)], NULLABLE);
    case 'enum':
      return sum<string>(
        type.names.map(() => undefined),
        {
          make: (index) => type.names[index],
          indexOf: (name) => type.names.indexOf(name),
          payloadOf: () => undefined,
        },
      );
    case 'flags':
      return flags(type.names);
    case 'own':
    case 'borrow':
      return handle(findResource(host, type.resource) as ResourceClass, type.kind === 'own');
  }
}
