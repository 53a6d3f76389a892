import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { viewOf } from '../../executor/capabilities/filesystem/view.ts';
import { GuestCall } from '../../executor/capabilities/guest-call.ts';
import { HOST } from '../../executor/capabilities/index.ts';
import { Engine } from '../../executor/engine/engine.ts';
import { compileComponent } from '../../executor/sandbox/link/linker.ts';
import { prepare } from '../../executor/sandbox/prepare/prepare.ts';
import { offerOf } from '../../executor/sandbox/prepare/preparer.ts';
import { callDirectly } from '../../executor/sources/direct.ts';
import { memoryStore } from '../../executor/state/memory-store.ts';
import { UNIT } from '../../ledger/ledger.ts';
import { afterEachTest } from './lifetime.ts';
import { guestFile, SHARED_CACHE } from './paths.ts';
import { until } from './processes.ts';

export const NODE = { name: 'nœud', latitude: 48.85, longitude: -2.35 };

/** For a test that is to run through each of them. */
export const LINKERS = [
  { glue: false, how: 'linked directly' },
  { glue: true, how: "through jco's glue" },
];

const engines = [];

/** The units of which the engine's ledger holds any, with their amounts. */
export const heldBy = ({ ledger }) =>
  Object.fromEntries(
    Object.entries(UNIT).flatMap(([name, unit]) => (ledger.held(unit) === 0 ? [] : [[name, ledger.held(unit)]])),
  );

/** Drops the idle instances, after which nothing may be held or queued. */
export async function assertSettled(engine) {
  const left = () => {
    for (const pool of engine.pools) pool.evict();
    return { ...heldBy(engine), ...(engine.scheduler.waiting !== 0 && { turns: engine.scheduler.waiting }) };
  };
  await until(() => Object.keys(left()).length === 0, '', 10_000, 2).catch(() => {});
  assert.deepEqual(left(), {});
}

afterEachTest(() => Promise.all(engines.map(assertSettled)));

export function createEngine(options) {
  const engine = new Engine({
    ...{ dataDir: SHARED_CACHE, node: NODE, memoryMb: 2_048, maxTimeoutMs: 30_000, maxMemoryMb: 512 },
    policy: { rules: [{ address: '127.0.0.1', bits: 32 }], ownPorts: new Set() },
    ...options,
  });
  engines.push(engine);
  return engine;
}

/** `source` is a component's bytes, or the name of a test guest. */
export async function compile(source, { glue = false } = {}) {
  const bytes = typeof source === 'string' ? readFileSync(guestFile(source)) : source;
  return compileComponent(await prepare(bytes, offerOf(HOST), glue), HOST);
}

/** Mounts a component with no bus around it. `call` resolves with the response, or with `{ failure }`. */
export function mount(
  compiled,
  { engine = createEngine(), files = {}, env = {}, domain = 'test', onLog, ...settings } = {},
) {
  const logs = [];
  const contents = new Map(
    Object.entries(files).map(([path, text]) => [path, { hash: path, size: Buffer.byteLength(text) }]),
  );
  const runnable = engine.mount(compiled, {
    ...{
      domain,
      env: Object.entries(env),
      store: memoryStore(),
      log: (_call, line) => (onLog ? onLog(line) : logs.push(line)),
    },
    settings: { path: '/guest.wasm', timeoutMs: 20_000, maxMemoryMb: 64, ...settings },
    files: viewOf(contents, async ({ hash }, offset, length) =>
      Buffer.from(files[hash]).subarray(offset, offset + length),
    ),
  });
  const it = {
    ...{ ...runnable, logs, engine, created: 0 },
    async call(body = '', request = {}) {
      const call = new GuestCall(runnable.terms, 'test');
      const whole = { method: 'POST', target: '/', headers: [], ...request };
      const response = await callDirectly(runnable, call, whole, Buffer.from(body)).catch((failure) => ({
        failure,
      }));
      return { ...response, body: response.body && Buffer.from(response.body), call };
    },
    /** Runs a script in a scriptable guest. Resolves with its JSON, or with `{ failure }` and its kind and message. */
    async evaluate(script, data) {
      const headers = ['x-script', encodeURIComponent(`(w) => (${script})(w, ${JSON.stringify(data)})`)];
      const { body, failure } = await it.call('', { headers });
      return failure ? { failure: `${failure.kind}: ${failure.message}` } : JSON.parse(body);
    },
  };
  runnable.pool.onCreate = () => it.created++;
  return it;
}
