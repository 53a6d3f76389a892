import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type Context, readFunctions, readTransforms } from './components.ts';
import { Document, type KeyPath, type Values } from './document.ts';
import { UserError } from './errors.ts';
import { describeFileError, readText } from './files.ts';
import { DOMAIN, HEADERS, PULL, REDIRECT, REGISTRY, TOP, WIT_SOURCE } from './keys.ts';
import { MAX_CONFIG_BYTES } from './limits.ts';
import { componentsOf, type Declared, type Domain, type Project, type SiteRules, type WitSource } from './project.ts';
import { serverCodeIn } from './server-code.ts';
import { readEvents } from './triggers.ts';
import { walk } from './walk.ts';

export interface LoadOptions {
  /** False reads only the settings: components and domain folders need not exist yet, and no files are listed. */
  built?: boolean;
  /** True if the caller runs modules from their sources, so that a component with `main` need not exist. */
  fromScripts?: boolean;
  /** Paths never to upload, such as the data folder. */
  exclude?: string[];
}

function findFolder({ document, base, built }: Context, at: KeyPath, path: string | undefined): string | undefined {
  if (path === undefined) return undefined;
  const folder = resolve(base, path);
  if (!built && !existsSync(folder)) return folder;
  try {
    if (!statSync(folder).isDirectory()) throw new UserError('is not a folder');
    return realpathSync(folder);
  } catch (error) {
    document.report(at, `${JSON.stringify(path)} ${describeFileError(error)}. The path is relative to makiatto.toml.`);
    return undefined;
  }
}

function readRules(document: Document, at: KeyPath, keys: Values<typeof DOMAIN>): SiteRules {
  const headers = (keys.headers ?? []).map((table, index) => {
    const { files = '', set = {} } = document.read(table, [...at, 'headers', index], HEADERS);
    return { files, set: Object.entries(set).map(([name, value]): [string, string] => [name.toLowerCase(), value]) };
  });
  const redirects = (keys.redirects ?? []).map((table, index) => {
    const { from = '*', to = '', status = 301 } = document.read(table, [...at, 'redirects', index], REDIRECT);
    if (to.includes('*') && !from.includes('*')) {
      document.report([...at, 'redirects', index, 'to'], 'to has a *, but from has none to fill it.');
    }
    return { from, to, status };
  });
  return { spa: keys.spa ?? false, headers, redirects };
}

function readDomains(context: Context, tables: unknown[], warnings: string[]): Domain[] {
  const { document } = context;
  const taken = new Map<string, string>();
  const claim = (name: string, at: KeyPath): void => {
    if (taken.has(name)) document.report(at, `${name} is already used at ${taken.get(name)}. Remove one of them.`);
    else taken.set(name, document.where(at));
  };
  return tables.map((table, index) => {
    const at = ['domain', index];
    const keys = document.read(table, at, DOMAIN);
    const { name = '', aliases = [] } = keys;
    if (name) claim(name, [...at, 'name']);
    for (const [position, alias] of aliases.entries()) claim(alias, [...at, 'aliases', position]);
    if (keys.records) warnings.push(`${document.where([...at, 'records'])}: records are ignored: Maki serves no DNS.`);
    const folder = findFolder(context, [...at, 'path'], keys.path);
    const functions = readFunctions(context, folder, [...at, 'functions'], keys.functions ?? []);
    return {
      name,
      aliases,
      folder: folder ?? '',
      files: [],
      functions,
      transforms: readTransforms(context, folder, [...at, 'transforms'], keys.transforms ?? []),
      rules: readRules(document, at, keys),
      events: readEvents(document, at, keys.triggers ?? [], functions, warnings),
    };
  });
}

/** A module and its bindings are built into the component, so one file cannot have two. */
function checkMains(document: Document, domains: Domain[]): void {
  const first = new Map<string, Declared>();
  for (const it of domains.flatMap(({ functions }) => functions).filter(({ main }) => main)) {
    const other = first.get(it.file) ?? it;
    first.set(it.file, other);
    if (!isDeepStrictEqual(other.main, it.main))
      document.report(
        [],
        `the function at ${other.where} builds the same file from another main or other bindings. Give each its own path.`,
        it.where,
      );
  }
}

function readWitSources(document: Document, registry: unknown): WitSource[] {
  const { pull = {} } = document.read(registry, ['registry'], REGISTRY);
  const { sources = [] } = document.read(pull, ['registry', 'pull'], PULL);
  return sources.map(
    (table, index) => document.read(table, ['registry', 'pull', 'sources', index], WIT_SOURCE) as WitSource,
  );
}

function listFiles({ document, base }: Context, domain: Domain, index: number, excluded: Set<string>): void {
  const problems: string[] = [];
  const isServerCode = serverCodeIn(domain, base);
  domain.files = walk(domain.folder, excluded, (problem) => problems.push(problem), isServerCode);
  for (const problem of problems) document.report(['domain', index, 'path'], problem);
  for (const { settings, file, where } of problems.length > 0 ? [] : componentsOf(domain)) {
    if (settings.path.startsWith('/../') || !statSync(file, { throwIfNoEntry: false })?.isFile()) continue;
    if (domain.files.some(({ path }) => path === settings.path)) continue;
    document.report(
      ['domain', index],
      `${settings.path.slice(1)} lies in a folder that is never uploaded. Move it.`,
      where,
    );
  }
}

/** Reads and checks a project. Throws one `UserError` with a line for each problem. */
export function loadProject(
  configFile: string,
  { built = true, fromScripts = false, exclude = [] }: LoadOptions = {},
): Project {
  const file = resolve(configFile);
  let text: string;
  try {
    text = readText(file, MAX_CONFIG_BYTES);
  } catch (error) {
    const hint = existsSync(file)
      ? ''
      : '. Name the project file with --config, or make one with "maki init" or "maki new".';
    throw new UserError(`${configFile} ${describeFileError(error)}${hint}`);
  }
  const document = new Document(configFile, text);
  const context: Context = { document, base: dirname(file), envFiles: new Set(), built, fromScripts };
  const top = document.read(document.root, [], TOP);
  const warnings: string[] = [];
  const domains = readDomains(context, top.domain ?? [], warnings);
  checkMains(document, domains);
  const witSources = readWitSources(document, top.registry ?? {});
  if (built && (top.domain ? domains.length === 0 : !Object.hasOwn(document.root as object, 'domain'))) {
    document.report([], 'there is no domain. Add a [[domain]] table with a name and a path.');
  }
  const excluded = new Set([file, ...exclude].filter(existsSync).map((it) => realpathSync(it))).union(context.envFiles);
  for (const [index, domain] of domains.entries())
    if (built && domain.folder) listFiles(context, domain, index, excluded);
  document.throwProblems();
  return { file, domains, envFiles: [...context.envFiles], witSources, warnings };
}
