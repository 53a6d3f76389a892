import { readFileSync, realpathSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { lookup } from 'mime-types';
import { type HeaderList, isFieldValue, isToken } from '../bus/headers.ts';
import { UserError } from '../config/errors.ts';
import { defaultDataDir, describeFileError } from '../config/files.ts';
import {
  DEFAULT_EXECUTOR_MEMORY_MB,
  DEFAULT_MEMORY_MB,
  DEFAULT_TIMEOUT_MS,
  MAX_COMPONENT_BYTES,
} from '../config/limits.ts';
import { type NetRule, parseNetRule } from '../config/network.ts';
import type { SourceFile } from '../config/project.ts';
import type { NodeContext } from '../config/settings.ts';
import { walk } from '../config/walk.ts';
import type { WorldName } from '../config/worlds.ts';
import { eventTarget } from '../events/envelope.ts';
import { provideOutlets } from '../executor/capabilities/events/outlets.ts';
import { type FileView, viewOf } from '../executor/capabilities/filesystem/view.ts';
import { GuestCall } from '../executor/capabilities/guest-call.ts';
import type { GuestLine } from '../executor/capabilities/logging/guest-log.ts';
import { Engine } from '../executor/engine/engine.ts';
import { describeFailure, type FailureKind, ownFailure } from '../executor/sandbox/failure.ts';
import { callDirectly } from '../executor/sources/direct.ts';
import { memoryStore } from '../executor/state/memory-store.ts';
import type { GuestRequest } from '../executor/worlds/world.ts';
import { sha256 } from '../sync/formats.ts';
import { headersOfEvent, type PretendedEvent, recordingOutlets, type Sent } from './pretend.ts';

export interface ComponentOptions {
  env?: Record<string, string>;
  node?: Partial<NodeContext>;
  /** What the guest sees at `/`: a folder, or a list of files. By default nothing. */
  root?: string | SourceFile[];
  timeoutMs?: number;
  maxMemoryMb?: number;
  allowedHosts?: string[];
  /** As `--allow-net` takes them. */
  allowNet?: (string | NetRule)[];
  /** The queues that it may send to. By default, any. */
  queues?: string[];
  /** Its `path` in the project, to which events are posted. By default, the name of its file. */
  path?: string;
  /** Where prepared components are cached. */
  dataDir?: string;
}

export interface Invocation {
  method?: string;
  /** A request's path and query, or the path of the file to transform. */
  path?: string;
  headers?: Record<string, string> | [string, string][];
  /** A request's body, or the content to transform. */
  body?: string | Uint8Array;
  /** Makes the call that of an event. `path` is then where a socket was opened. */
  event?: PretendedEvent;
}

export interface Result {
  /** Always 200 for a transform. */
  status: number;
  /** For a transform, `content-type` comes first. */
  headers: [string, string][];
  body: Buffer;
  logs: GuestLine[];
  /** What it gave to `maki:events`. None of that goes anywhere. */
  sent: Sent[];
  timeMs: number;
  peakMemoryBytes: number;
}

export interface Component {
  readonly world: WorldName;
  /** Each call gets an instance that is as new. Key-value state lasts until `close`. Rejects with `GuestFailed`. */
  invoke(invocation?: Invocation): Promise<Result>;
  close(): void;
}

/** The guest trapped, exited, ran into a limit or gave an invalid response. */
export class GuestFailed extends Error {
  override name = 'GuestFailed';
  kind: FailureKind = 'trap';
  /** The wasm stack of a trap, innermost first. */
  frames: string[] = [];
  logs: GuestLine[] = [];
}

function viewOfFiles(root: ComponentOptions['root'] = []): FileView {
  const refuse = (problem: string): never => {
    throw new UserError(problem);
  };
  const sources = typeof root === 'string' ? walk(realpathSync(root), new Set(), refuse) : root;
  // Nothing here is stored by content, so a file's place on disk stands in for its hash.
  const files = new Map(sources.map(({ path, file }) => [path, { hash: file, size: statSync(file).size }]));
  return viewOf(files, async ({ hash: place }, offset, length) => {
    const file = await open(place);
    return (await file.read(Buffer.alloc(length), 0, length, offset).finally(() => file.close())).buffer;
  });
}

function headerList(given: Invocation['headers'] = []): HeaderList {
  const pairs = (Array.isArray(given) ? given : Object.entries(given)).map(([name, value]) => [
    name.toLowerCase(),
    value,
  ]);
  const invalid = pairs.find(([name, value]) => !isToken(name) || !isFieldValue(value));
  if (invalid) throw new UserError(`${JSON.stringify(invalid[0])} is not a valid header.`);
  const usual = [
    ['host', 'localhost'],
    ['x-forwarded-for', '127.0.0.1'],
    ['x-forwarded-proto', 'http'],
  ];
  return [...pairs, ...usual.filter(([name]) => !pairs.some(([other]) => other === name))].flat();
}

function readComponent(file: string): Buffer {
  try {
    if (statSync(file).size > MAX_COMPONENT_BYTES) throw new UserError(`has more than ${MAX_COMPONENT_BYTES} bytes`);
    return readFileSync(file);
  } catch (error) {
    throw new UserError(`${file} ${describeFileError(error)}.`);
  }
}

/** Loads a handler or transform into the sandbox that executors use. Needs Node 24. */
export async function loadComponent(file: string, options: ComponentOptions = {}): Promise<Component> {
  if (!('Suspending' in WebAssembly)) throw new UserError('running a component needs Node 24 or later.');
  const { timeoutMs = DEFAULT_TIMEOUT_MS, maxMemoryMb = DEFAULT_MEMORY_MB, allowedHosts } = options;
  const node = { name: 'local', latitude: 0, longitude: 0, ...options.node };
  const rules = (options.allowNet ?? []).map((rule) => (typeof rule === 'string' ? parseNetRule(rule) : rule));
  const limits = {
    maxTimeoutMs: timeoutMs,
    maxMemoryMb,
    memoryMb: Math.max(DEFAULT_EXECUTOR_MEMORY_MB, 2 * maxMemoryMb),
  };
  const engine = new Engine({
    ...limits,
    node,
    dataDir: options.dataDir ?? defaultDataDir(),
    policy: { rules, ownPorts: new Set() },
  });
  const bytes = readComponent(file);
  const compiled = await engine
    .compile(sha256(bytes), async () => bytes)
    .catch((error) => {
      throw error instanceof UserError ? new UserError(`${file} ${error.message}.`) : error;
    });
  const logsOf = new WeakMap<GuestCall, GuestLine[]>();
  const ownPath = options.path ?? join('/', basename(file));
  const runnable = engine.mount(compiled, {
    domain: 'invoke',
    settings: { path: ownPath, timeoutMs, maxMemoryMb, allowedHosts },
    env: Object.entries(options.env ?? {}),
    files: viewOfFiles(options.root),
    store: memoryStore(),
    log: (call, line) => void logsOf.get(call)?.push(line),
  });

  const requestOf = ({ method, path = '/', headers, event }: Invocation, body: Buffer): Omit<GuestRequest, 'body'> => {
    const verb = (method ?? (body.length > 0 ? 'POST' : 'GET')).toUpperCase();
    if (!isToken(verb) || !runnable.world.accepts(verb))
      throw new UserError(`the component's world cannot express the method ${JSON.stringify(method)}.`);
    if (!path.startsWith('/')) throw new UserError(`the path ${JSON.stringify(path)} must start with a slash.`);
    const given = headerList(headers);
    if (event && runnable.world.role === 'transform') throw new UserError('a transform takes no event.');
    if (event) {
      const opens = 'socket' in event && event.socket === 'open';
      const [method, target] = opens ? ['GET', path] : ['POST', eventTarget(ownPath)];
      return { method, target, headers: headersOfEvent(event, body, path, given) };
    }
    const ofFile = ['content-type', lookup(path) || 'application/octet-stream'];
    return { method: verb, target: path, headers: runnable.world.role === 'transform' ? ofFile : given };
  };

  return {
    world: compiled.world,
    close: () => runnable.pool.close(),
    async invoke(invocation = {}) {
      const given = Buffer.from((invocation.body ?? '') as string);
      const request = requestOf(invocation, given);
      const sent: Sent[] = [];
      const grants = new Map(runnable.terms.grants).set(provideOutlets, recordingOutlets(options.queues, sent));
      const [call, logs] = [new GuestCall({ ...runnable.terms, grants }, 'invoke'), [] as GuestLine[]];
      logsOf.set(call, logs);
      const { status, headers, body } = await callDirectly(runnable, call, request, given).catch((error) => {
        const failure = ownFailure(error);
        const message = `${basename(file)} failed: ${describeFailure(failure, call.starved, runnable.limitMb)}`;
        throw Object.assign(new GuestFailed(message), { kind: failure.kind, frames: failure.frames, logs });
      });
      const pairs = headers.flatMap((name, at): [string, string][] => (at % 2 === 0 ? [[name, headers[at + 1]]] : []));
      return {
        status,
        headers: pairs,
        body: Buffer.from(body),
        logs,
        sent,
        timeMs: performance.now() - call.startedAt,
        peakMemoryBytes: call.memoryBytes,
      };
    },
  };
}
