import type { ScriptFacts } from '../../runtime/link.ts';

const LAST_CODE_POINT = 0x10ffff;
const known = new Map<string, [string, string] | undefined>();

const written = (point: number): string => `\\u{${point.toString(16)}}`;

/** Asks this Node's own tables. Undefined if the name is no property of single characters. */
function rangesOf(name: string): [string, string] | undefined {
  let pattern: RegExp;
  try {
    pattern = new RegExp(`\\p{${name}}`, 'u');
  } catch {
    return undefined;
  }
  const [inside, outside]: string[][] = [[], []];
  let first = 0;
  let has = pattern.test('\0');
  for (let point = 1; point <= LAST_CODE_POINT + 1; point++) {
    if (point <= LAST_CODE_POINT && pattern.test(String.fromCodePoint(point)) === has) continue;
    (has ? inside : outside).push(first === point - 1 ? written(first) : `${written(first)}-${written(point - 1)}`);
    [first, has] = [point, !has];
  }
  return [inside.join(''), outside.join('')];
}

/** The code points of each `\p{…}` that stands anywhere in the text. */
export function propertiesIn(text: string): ScriptFacts['properties'] {
  const found: ScriptFacts['properties'] = {};
  for (const [, name] of text.matchAll(/\\[pP]\{([\w=]+)\}/g)) {
    if (!known.has(name)) known.set(name, rangesOf(name));
    const ranges = known.get(name);
    if (ranges) found[name] = ranges;
  }
  return found;
}
