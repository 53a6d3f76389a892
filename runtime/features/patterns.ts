// Unicode properties in patterns that are made from strings. The build rewrites the literal ones.
import { define } from '../define.ts';
import { link } from '../link.ts';
import { expandProperties } from '../property-escapes.ts';

function expanded([pattern, flags]: unknown[]): unknown[] {
  if (typeof pattern !== 'string' || !/\\p\{/i.test(pattern)) return [pattern, flags];
  return [expandProperties(pattern, `${flags ?? ''}`, link.facts.properties), flags];
}

const wrapped: RegExpConstructor = new Proxy(RegExp, {
  apply: (target, _self, values) => Reflect.apply(target, undefined, expanded(values)),
  construct: (target, values, made) => Reflect.construct(target, expanded(values), made === wrapped ? target : made),
});
define(globalThis, { RegExp: wrapped });
define(RegExp.prototype, { constructor: wrapped });
