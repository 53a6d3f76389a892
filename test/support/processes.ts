import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { atEnd } from './lifetime.ts';
import { ROOT, TOOLS_PATH } from './paths.ts';

export const MAKI = join(ROOT, 'dist/cli/maki.js');

const scratchRoot = mkdtempSync(join(tmpdir(), 'maki-test-'));
const running = new Set();

atEnd(async () => {
  await Promise.allSettled([...running].map((it) => it.stop('SIGKILL')));
  await sleep(200);
  rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 5 });
});

export const stopAll = () => Promise.allSettled([...running].map((it) => it.stop()));

export const scratch = () => mkdtempSync(join(scratchRoot, 'd'));

/** No test sees the user's own nodes, settings or collector. */
export const ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(MAKI_|OTEL_|NODE_TEST)/.test(name))),
  XDG_DATA_HOME: join(scratchRoot, 'home'),
  XDG_CONFIG_HOME: join(scratchRoot, 'config'),
  PATH: TOOLS_PATH,
};
mkdirSync(ENV.XDG_DATA_HOME);

/** Resolves with the first truthy result of `probe`. */
export async function until(probe, what = String(probe), timeoutMs = 60_000, pauseMs = 25) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let problem = '';
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      problem = `: ${error.message}`;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}${problem}`);
    await sleep(pauseMs);
  }
}

/** `on` is a host of a test network. */
export function start(command, args, { env, on, keepsInput, ...options } = {}) {
  const [program, ...rest] = [...(on?.enter ?? []), command, ...args].map(String);
  const child = spawn(program, rest, {
    ...options,
    env: { ...ENV, ...env },
    stdio: [keepsInput ? 'pipe' : 'ignore', 'pipe', 'pipe'],
  });
  const it = {
    child,
    stdout: '',
    stderr: '',
    get output() {
      return it.stdout + it.stderr;
    },
    ended: once(child, 'exit')
      .then(([code]) => code)
      .finally(() => running.delete(it)),
    closed: once(child, 'close').catch(() => {}),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return it.ended;
    },
    /** Fails at once if the process ends without having said it. */
    async waitFor(pattern, timeoutMs = 120_000) {
      await until(
        () => pattern.test(it.output) || (!running.has(it) && it.closed.then(() => true)),
        String(pattern),
        timeoutMs,
      ).catch(() => {});
      const match = pattern.exec(it.output);
      if (!match) throw new Error(`${command} did not print ${pattern}:\n${it.output.slice(-3_000)}`);
      return match;
    },
    records: () =>
      it.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      it[name] += text;
    });
  }
  running.add(it);
  return it;
}

export async function run(command, args, options) {
  const it = start(command, args, options);
  const code = await it.ended;
  await it.closed;
  return { code, stdout: it.stdout, stderr: it.stderr, output: it.output };
}

export async function mustRun(command, args, options) {
  const result = await run(command, args, options);
  if (result.code !== 0)
    throw new Error(`${command} ${args.join(' ')} ended with ${result.code}:\n${result.output.slice(-4_000)}`);
  return result;
}

/** `program` is the command of another build. */
export const startMaki = (args, { program = MAKI, ...options } = {}) =>
  start(process.execPath, [program, ...args], options);
export const maki = (args, { program = MAKI, ...options } = {}) => run(process.execPath, [program, ...args], options);
export const mustMaki = (args, { program = MAKI, ...options } = {}) =>
  mustRun(process.execPath, [program, ...args], options);

const given = new Set();

/** A port below the range from which the system hands out its own, so that nothing else takes it meanwhile. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, '127.0.0.1');
    const free = await once(server, 'listening').then(
      () => !given.has(port),
      () => false,
    );
    await new Promise((done) => server.close(done));
    if (free && given.add(port)) return port;
  }
}

export function isAlive(pid) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

export function descendants(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
  return children.flatMap((child) => [child, ...descendants(child)]);
}

/** Each page counts by the share of it that this process has. */
export function proportionalMb(pid) {
  return Number(/^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]) / 1024;
}

export function residentMb(pid, field = 'VmRSS') {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}
