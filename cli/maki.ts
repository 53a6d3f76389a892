#!/usr/bin/env node
// The entry point. It must run on Node 20, so it imports nothing of Maki until it knows that it is on Node 24.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';

const NODE_MAJOR = 24;
const HANDED_OVER = 'MAKI_HANDED_OVER';

function packagedNode(): string | undefined {
  try {
    const manifest = createRequire(import.meta.url).resolve(`node-${process.platform}-${process.arch}/package.json`);
    const binary = join(dirname(manifest), 'bin', 'node');
    return existsSync(binary) ? binary : undefined;
  } catch {
    return undefined;
  }
}

function handOver(node: string, flags: string[]): void {
  const env = { ...process.env, [HANDED_OVER]: '1' };
  // From Node 22.15, this process can become the other, which saves one that only waits.
  if (process.platform !== 'win32') process.execve?.(node, [node, ...flags, ...process.argv.slice(1)], env);
  // The channel carries nothing. It closes if this process is killed, which tells the other to stop.
  const child = spawn(node, [...flags, ...process.argv.slice(1)], { env, stdio: [0, 1, 2, 'ipc'] });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('error', (error) => {
    console.error(`error: cannot start ${node}: ${error.message}`);
    process.exit(1);
  });
  child.on('exit', (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
}

/** npm passes no SIGKILL on, so under it we stop when our parent is gone. */
function followParent(): void {
  const parent = process.ppid;
  const timer = setInterval(() => {
    if (process.ppid === parent) return;
    clearInterval(timer);
    process.kill(process.pid, 'SIGTERM');
  }, 500).unref();
}

const major = Number.parseInt(process.versions.node, 10);
const handedOver = process.env[HANDED_OVER] !== undefined;
const packaged = major === NODE_MAJOR || handedOver ? undefined : packagedNode();
delete process.env[HANDED_OVER];

if (handedOver && process.channel) {
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
  process.channel.unref();
} else if (process.env.npm_lifecycle_event) followParent();

if (packaged) handOver(packaged, []);
else if (major < NODE_MAJOR) {
  console.error(
    `error: Maki needs Node ${NODE_MAJOR}, and has no packaged one for ${process.platform} on ${process.arch}. Install it.`,
  );
  process.exit(1);
} else if (!('Suspending' in WebAssembly) && !handedOver) handOver(process.execPath, ['--experimental-wasm-jspi']);
else await (await import('./program.ts')).main();
