import { realpathSync, statSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import type { Document, KeyPath, Values } from './document.ts';
import { parseEnvFile } from './env-file.ts';
import { describeFileError, isInside, readText } from './files.ts';
import { type COMPONENT, FUNCTION, TRANSFORM } from './keys.ts';
import {
  DEFAULT_MEMORY_MB,
  DEFAULT_TIMEOUT_MS,
  MAX_BUCKET_NAME_BYTES,
  MAX_COMPONENT_BYTES,
  MAX_ENV_BYTES,
} from './limits.ts';
import { type Declared, type FunctionSettings, QUEUE_NAME, type TransformSettings } from './project.ts';

export interface Context {
  document: Document;
  /** The folder of `makiatto.toml`. */
  base: string;
  /** Receives the real path of each env file. */
  envFiles: Set<string>;
  /** Whether the declared files must exist yet. */
  built: boolean;
  /** Whether components with `main` are exempt from that. */
  fromScripts: boolean;
}

function readEnv(
  { document, base, envFiles }: Context,
  at: KeyPath,
  keys: Values<typeof COMPONENT>,
): [string, string][] {
  const env = new Map<string, string>();
  if (keys.env_file !== undefined) {
    const file = resolve(base, keys.env_file);
    try {
      const { values, problems } = parseEnvFile(readText(file, MAX_ENV_BYTES));
      envFiles.add(realpathSync(file));
      for (const { line, message } of problems) document.report(at, message, `${keys.env_file}:${line}`);
      for (const [name, value] of values) env.set(name, value);
    } catch (error) {
      const problem = `env_file ${JSON.stringify(keys.env_file)} ${describeFileError(error)}`;
      document.report([...at, 'env_file'], `${problem.replace(/\.$/, '')}. Its path is relative to makiatto.toml.`);
    }
  }
  for (const [name, value] of Object.entries(keys.env ?? {})) env.set(name, value);
  const bytes = Buffer.byteLength(JSON.stringify([...env]));
  if (bytes > MAX_ENV_BYTES) document.report(at, `the env has ${bytes} bytes, but the limit is ${MAX_ENV_BYTES}.`);
  return [...env];
}

function checkFile(file: string, builds: boolean): string | undefined {
  try {
    const info = statSync(file);
    if (!info.isFile()) return 'is not a file.';
    return info.size > MAX_COMPONENT_BYTES
      ? `has ${info.size} bytes, but the limit is ${MAX_COMPONENT_BYTES}.`
      : undefined;
  } catch (error) {
    return `${describeFileError(error)}. ${builds ? 'Run "maki build".' : "Its path is relative to the domain's folder."}`;
  }
}

function readComponent(
  context: Context,
  folder: string | undefined,
  at: KeyPath,
  keys: Values<typeof COMPONENT> & { main?: string },
): Declared | undefined {
  const { document } = context;
  const env = readEnv(context, at, keys);
  if (keys.sources && !keys.build && !keys.main)
    document.report([...at, 'sources'], 'sources has no effect without build. Add a build command.');
  if (keys.path === undefined) return undefined;
  const root = folder ?? context.base;
  const file = join(root, keys.path);
  const outside = !isInside(root, file) && "leaves the domain's folder. Move the file into it.";
  const mustExist = folder && context.built && !(context.fromScripts && keys.main);
  const problem = outside || (mustExist && checkFile(file, (keys.build ?? keys.main) !== undefined));
  if (problem) document.report([...at, 'path'], `${JSON.stringify(keys.path)} ${problem}`);
  const settings = {
    path: `/${relative(root, file).split(sep).join('/')}`,
    timeoutMs: keys.timeout_ms ?? DEFAULT_TIMEOUT_MS,
    maxMemoryMb: keys.max_memory_mb ?? DEFAULT_MEMORY_MB,
    allowedHosts: keys.allowed_hosts,
  };
  const build = keys.build === undefined ? undefined : { command: keys.build, sources: keys.sources };
  return { settings, env, file, build, where: document.where([...at, 'path']) };
}

function readMain(
  { document }: Context,
  at: KeyPath,
  keys: Values<typeof FUNCTION>,
  env: Declared['env'],
): Declared['main'] {
  const { main: source, bindings = {} } = keys;
  if (source === undefined) {
    if (keys.bindings)
      document.report([...at, 'bindings'], 'bindings have no effect without main. Add main = "src/index.ts".');
    return undefined;
  }
  for (const other of ['build', 'sources'] as const)
    if (keys[other])
      document.report(
        [...at, other],
        `${other} cannot stand beside main, as Maki builds that module itself. Remove one.`,
      );
  const named: Record<string, Record<string, string>> = { kv: {}, queue: {} };
  for (const [name, target] of Object.entries(bindings)) {
    const [, kind, bound] = /^(kv|queue):(.+)$/s.exec(target) ?? [];
    const report = (problem: string): void => document.report([...at, 'bindings'], `the binding ${name} ${problem}`);
    if (!kind)
      report(`is ${JSON.stringify(target)}, but must name a bucket or a queue, as "kv:notes" and "queue:jobs" do.`);
    else if (kind === 'queue' && !QUEUE_NAME.pattern.test(bound))
      report(`names the queue ${JSON.stringify(bound)}, but a queue's name has ${QUEUE_NAME.wanted}.`);
    else if (Buffer.byteLength(bound) > MAX_BUCKET_NAME_BYTES)
      report(`names a bucket of more than ${MAX_BUCKET_NAME_BYTES} bytes.`);
    if (env.some(([other]) => other === name)) report('has the name of an env value. Rename one.');
    if (kind) named[kind][name] = bound;
  }
  return { source, buckets: named.kv, queues: named.queue };
}

/** `folder` is undefined if the domain's own path is wrong. */
export function readFunctions(
  context: Context,
  folder: string | undefined,
  at: KeyPath,
  tables: unknown[],
): Declared<FunctionSettings>[] {
  const taken = new Map<string, string>();
  return tables.flatMap((table, index) => {
    const keys = context.document.read(table, [...at, index], FUNCTION);
    const declared = readComponent(context, folder, [...at, index], keys);
    if (!declared) return [];
    const route = (keys.route ?? declared.settings.path.slice(0, -'.wasm'.length)) || '';
    const report = (key: string, problem: string): void => context.document.report([...at, index, key], problem);
    const problem = `the function at ${taken.get(route)} already answers ${route}. Remove one, or give it another route.`;
    if (taken.has(route)) report(keys.route ? 'route' : 'path', problem);
    else if (route) taken.set(route, declared.where);
    for (const key of ['methods', 'websocket'] as const)
      if (!route && keys[key]) report(key, `${key} has no effect with route = false. Remove one.`);
    if (keys.websocket && keys.methods?.includes('GET') === false)
      report('methods', 'a WebSocket begins with a GET, so methods must have that.');
    const methods = keys.methods && [...new Set(keys.methods)];
    return {
      ...declared,
      main: readMain(context, [...at, index], keys, declared.env),
      settings: { ...declared.settings, route, methods, ...(keys.websocket && { websocket: true as const }) },
    };
  });
}

export function readTransforms(
  context: Context,
  folder: string | undefined,
  at: KeyPath,
  tables: unknown[],
): Declared<TransformSettings>[] {
  return tables.flatMap((table, index) => {
    const keys = context.document.read(table, [...at, index], TRANSFORM);
    const declared = readComponent(context, folder, [...at, index], keys);
    if (!declared) return [];
    const { files = '', max_file_size_kb: maxFileSizeKb, on_error: onError = 'skip', cache } = keys;
    return { ...declared, settings: { ...declared.settings, files, maxFileSizeKb, onError, cache } };
  });
}
