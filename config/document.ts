import { closest, distance } from 'fastest-levenshtein';
import { type AST, getStaticTOMLValue, ParseError, parseTOML } from 'toml-eslint-parser';
import type { z } from 'zod';
import { UserError } from './errors.ts';

export type KeyPath = (string | number)[];

/** A key's type, and how to say it after "must be". */
export interface Key<T = unknown> {
  schema: z.ZodType<T>;
  wanted: string;
  /** An example value, if the key is required. */
  required?: string;
  /** Its value is never shown. */
  secret?: boolean;
}

export type Values<Keys> = { [Name in keyof Keys]?: Keys[Name] extends Key<infer T> ? T : never };

function suggestion(name: string, known: string[]): string {
  const near = known.find((key) => key.startsWith(name) || name.startsWith(key)) ?? closest(name, known);
  const alike = near.startsWith(name) || name.startsWith(near) || distance(name, near) <= Math.max(2, near.length / 3);
  return alike ? `Did you mean "${near}"?` : `Known keys: ${known.join(', ')}.`;
}

/** A TOML file that knows the line of each key, and collects all that is wrong with it. */
export class Document {
  readonly root: unknown;
  readonly #name: string;
  readonly #lines = new Map<string, number>();
  readonly #problems: { line: number; text: string }[] = [];

  constructor(name: string, text: string) {
    this.#name = name;
    try {
      const program = parseTOML(text, { tomlVersion: '1.1' });
      for (const node of program.body[0].body) this.#index(node, []);
      this.root = getStaticTOMLValue(program);
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      throw new UserError(`${name}:${error.lineNumber}: this is not valid TOML: ${error.message}.`);
    }
  }

  where(path: KeyPath): string {
    return `${this.#name}:${this.#lineOf(path)}`;
  }

  /** `where` names another file, if the problem lies in one that the key points to. */
  report(path: KeyPath, message: string, where = this.where(path)): void {
    this.#problems.push({ line: this.#lineOf(path), text: `${where}: ${message}` });
  }

  throwProblems(): void {
    const texts = this.#problems.toSorted((a, b) => a.line - b.line).map(({ text }) => text);
    if (texts.length > 0) throw new UserError([...new Set(texts)].join('\n'));
  }

  /** Returns the keys of a table that are right, and reports the others. */
  read<Keys extends Record<string, Key>>(table: unknown, path: KeyPath, keys: Keys): Values<Keys> {
    const names = path.filter((part) => typeof part === 'string').join('.');
    const inTable =
      path.length === 0 ? 'at the top' : `in ${typeof path.at(-1) === 'number' ? `[[${names}]]` : `[${names}]`}`;
    const values: Record<string, unknown> = {};
    for (const [name, value] of Object.entries(table as object)) {
      const key = Object.hasOwn(keys, name) ? keys[name] : undefined;
      const parsed = key?.schema.safeParse(value);
      if (!key) {
        this.report(
          [...path, name],
          `unknown key ${JSON.stringify(name)} ${inTable}. ${suggestion(name, Object.keys(keys))}`,
        );
      } else if (parsed?.success) values[name] = parsed.data;
      else {
        const shown = key.secret ? '' : `, but is ${show(value)}`;
        this.report([...path, name], `${name} ${inTable} must be ${key.wanted}${shown}.`);
      }
    }
    for (const [name, { required }] of Object.entries(keys)) {
      if (required && !Object.hasOwn(table as object, name)) {
        this.report(path, `${name} is missing ${inTable}. Add a line such as: ${name} = ${required}`);
      }
    }
    return values as Values<Keys>;
  }

  #lineOf(path: KeyPath): number {
    return this.#lines.get(JSON.stringify(path)) ?? (path.length > 0 ? this.#lineOf(path.slice(0, -1)) : 1);
  }

  #index(node: AST.TOMLTable | AST.TOMLKeyValue | AST.TOMLContentNode, outer: KeyPath): void {
    let path = outer;
    if (node.type === 'TOMLTable') path = node.resolvedKey;
    else if (node.type === 'TOMLKeyValue') path = [...outer, ...getStaticTOMLValue(node.key)];
    for (let length = 1; length <= path.length; length++) {
      const key = JSON.stringify(path.slice(0, length));
      if (!this.#lines.has(key)) this.#lines.set(key, node.loc.start.line);
    }
    if (node.type === 'TOMLKeyValue') this.#index(node.value, path);
    else if (node.type === 'TOMLArray')
      for (const [at, item] of node.elements.entries()) this.#index(item, [...path, at]);
    else if (node.type !== 'TOMLValue') for (const child of node.body) this.#index(child, path);
  }
}

/** A table may hold env values, so its content is not shown. */
function show(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(show).join(', ')}]`;
  if (typeof value === 'object') return value instanceof Date ? 'a date' : 'a table';
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}
