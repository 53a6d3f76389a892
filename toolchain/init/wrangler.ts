import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';
import { parse as parseToml, TomlError } from 'smol-toml';
import { z } from 'zod';
import { UserError } from '../../config/errors.ts';
import { describeFileError, readText } from '../../config/files.ts';
import { MAX_CONFIG_BYTES } from '../../config/limits.ts';
import { canonicalHost } from '../../config/network.ts';
import type { Outline } from './outline.ts';
import { EVENT_KEYS, eventsFrom } from './wrangler-events.ts';

/** A framework's build points here to the configuration that it has written. */
const POINTER = '.wrangler/deploy/config.json';
const NAMES = ['wrangler.json', 'wrangler.jsonc', 'wrangler.toml'];
/** These say nothing about how the code behaves. */
const WITHOUT_EFFECT = new Set(
  '$schema name account_id compatibility_date compatibility_flags workers_dev preview_urls observability upload_source_maps send_metrics minify no_bundle dev rules configPath userConfigPath topLevelName definedEnvironments legacy_env jsx_factory jsx_fragment python_modules previews'.split(
    ' ',
  ),
);

const route = z.union([z.string(), z.looseObject({ pattern: z.string() }).transform(({ pattern }) => pattern)]);
const CARRIED = z.looseObject({
  main: z.string().optional(),
  pages_build_output_dir: z.string().optional(),
  assets: z
    .looseObject({
      directory: z.string().optional(),
      binding: z.string().optional(),
      not_found_handling: z.string().optional(),
    })
    .optional(),
  vars: z.record(z.string(), z.unknown()).optional(),
  kv_namespaces: z.array(z.looseObject({ binding: z.string() })).optional(),
  ...EVENT_KEYS,
  route: route.optional(),
  routes: z.array(route).optional(),
});

/** A whole number that is too large for a double keeps its digits, as in TOML. */
function jsonValue({ type, children = [], value, offset, length }: Node, text: string): unknown {
  if (type === 'array') return children.map((item) => jsonValue(item, text));
  if (type === 'object')
    return Object.fromEntries(children.map((pair) => (pair.children ?? []).map((part) => jsonValue(part, text))));
  const typed = text.slice(offset, offset + length);
  return /^-?\d+$/.test(typed) && !Number.isSafeInteger(value) ? BigInt(typed) : value;
}

function read(base: string, name: string): unknown {
  let text: string;
  try {
    text = readText(join(base, name), MAX_CONFIG_BYTES);
    if (name.endsWith('.toml')) return parseToml(text, { integersAsBigInt: 'asNeeded' });
  } catch (error) {
    if (error instanceof TomlError) throw new UserError(`${name}:${error.line}: ${error.message.split('\n')[0]}`);
    throw new UserError(`${name} ${describeFileError(error)}.`);
  }
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  if (tree && errors.length === 0) return jsonValue(tree, text);
  throw new UserError(
    `${name}:${text.slice(0, errors[0].offset).split('\n').length}: invalid JSON: ${printParseErrorCode(errors[0].error)}`,
  );
}

const isEmpty = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'object' && Object.values(value).every(isEmpty));

export function findWranglerFile(base: string): string | undefined {
  const pointer = existsSync(join(base, POINTER))
    ? (read(base, POINTER) as { configPath?: unknown } | null)
    : undefined;
  const pointed = typeof pointer?.configPath === 'string' ? [join(dirname(POINTER), pointer.configPath)] : [];
  return [...pointed, ...NAMES].find((name) => existsSync(join(base, name)));
}

function hostsOf(patterns: string[], notes: string[]): string[] {
  const hosts = patterns.flatMap((pattern) => {
    const [, given, path] = /^(?:https?:\/\/)?([^/]*)(.*)$/s.exec(pattern) as string[];
    const host = given.includes('*') ? undefined : canonicalHost(given);
    if (!host) notes.push(`the route ${pattern}: a domain needs a whole host name`);
    else if (!['', '/*'].includes(path))
      notes.push(`the path of the route ${pattern}: the function answers all of ${host}`);
    return host || [];
  });
  return [...new Set(hosts)];
}

function envOf(vars: Record<string, unknown>, notes: string[]): Record<string, string> {
  const entries = Object.entries(vars).map(([name, value]) => {
    if (typeof value === 'string') return [name, value];
    notes.push(`the type of vars.${name}: env values are text, so it is given as JSON`);
    return [
      name,
      typeof value === 'bigint'
        ? String(value)
        : JSON.stringify(value, (_, it) => (typeof it === 'bigint' ? String(it) : it)),
    ];
  });
  return Object.fromEntries(entries);
}

export function fromWrangler(base: string, name: string): Outline {
  const parsed = CARRIED.safeParse(read(base, name));
  if (!parsed.success)
    throw new UserError(`${name}: ${parsed.error.issues[0].path.join('.')}: ${parsed.error.issues[0].message}`);
  const {
    main,
    pages_build_output_dir: pages,
    assets,
    vars = {},
    kv_namespaces: namespaces = [],
    route,
    routes = [],
    triggers,
    queues,
    ...rest
  } = parsed.data;
  const { directory = pages, binding = 'ASSETS', not_found_handling: notFound, ...otherAssets } = assets ?? {};
  const fromBase = (path: string | undefined): string | undefined =>
    path && (relative(base, resolve(base, dirname(name), path)) || '.');
  const others = [
    ...Object.entries(rest),
    ...Object.entries(otherAssets).map(([key, value]) => [`assets.${key}`, value] as const),
  ];
  const notes = others.flatMap(([key, value]) =>
    WITHOUT_EFFECT.has(key) || isEmpty(value) ? [] : `${key}: Maki has nothing like it`,
  );
  const spa = notFound === 'single-page-application';
  if (binding !== 'ASSETS') notes.push(`assets.binding: it is always ASSETS, and not ${binding}`);
  if (spa && main) notes.push('assets.not_found_handling: the function gets every path that is not a file');
  if (namespaces.length > 0) notes.push('the data of kv_namespaces: the buckets begin empty');
  if (existsSync(join(base, '.dev.vars')))
    notes.push('.dev.vars and secrets: put them in a file, and name it with env_file');
  const events = eventsFrom({ triggers, queues }, notes);
  return {
    found: name,
    hosts: hostsOf([...(route ? [route] : []), ...routes], notes),
    folder: fromBase(directory),
    spa: spa && !main,
    main: fromBase(main),
    env: envOf(vars, notes),
    bindings: {
      ...Object.fromEntries(namespaces.map(({ binding }) => [binding, `kv:${binding}`])),
      ...events.bindings,
    },
    triggers: events.triggers,
    notes,
  };
}
