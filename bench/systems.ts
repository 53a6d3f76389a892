// Each starter resolves with `{ port, pids }`: where the system listens, and the processes from which all of it descends.
import { readFileSync } from 'node:fs';
import { join, parse } from 'node:path';
import { copyApp, runTool } from '../test/support/apps.ts';
import { startNats } from '../test/support/nats.ts';
import { functionOf, project, startNode, writeFiles } from '../test/support/node.ts';
import { ROOT } from '../test/support/paths.ts';
import { startNginx, startServer, startWasmtime } from '../test/support/peers.ts';
import { scratch, start } from '../test/support/processes.ts';

const BARE = join(import.meta.dirname, 'bare.ts');
const WORKERD = join(
  ROOT,
  `test/apps/node_modules/@cloudflare/workerd-linux-${process.arch === 'x64' ? '64' : process.arch}/bin/workerd`,
);
const POOLING = [
  'pooling-allocator=y',
  // Room for 1,000 requests at once.
  'pooling-total-component-instances=2048,pooling-total-core-instances=8192,pooling-total-memories=2048',
  'pooling-total-tables=8192,pooling-total-stacks=2048',
  // Its fastest reset between requests, which more than doubles its throughput on small handlers.
  'pooling-memory-keep-resident=67108864,pooling-table-keep-resident=1048576,pooling-pagemap-scan=auto',
  'memory-guaranteed-dense-image-size=268435456',
].flatMap((options) => ['-O', options]);

export const systemOf = (server, ...more) => ({
  port: server.port,
  pids: [server, ...more].map(({ child }) => child.pid),
  process: server,
});

/** `maki serve` with its defaults, serving a project. `build` is what `released` gives, or nothing for this one. */
export async function maki(config, flags = [], build = {}) {
  const node = await startNode(['--allow-net', '127.0.0.1', ...flags], { ...build, sized: true });
  await node.sync(config);
  return systemOf(node);
}

export const projectOf = (component, name) =>
  project(
    { 'a.wasm': typeof component === 'string' ? { copy: component } : component },
    functionOf('a.wasm', 'route = "/*"'),
    name,
  );

export const wasmtime = async (file, flags = []) => systemOf(await startWasmtime(file, [...POOLING, ...flags]));
export const nginx = async (root) => systemOf(await startNginx(root));
export const bare = async (mode = 'alone') =>
  systemOf(await startServer(process.execPath, (port) => [BARE, mode, port]));

export async function bareRoundTrip() {
  const nats = await startNats('');
  const responder = start(process.execPath, [BARE, 'answer', 0, nats.url]);
  await responder.waitFor(/ready/);
  return systemOf(
    await startServer(process.execPath, (port) => [BARE, 'ask', port, nats.url]),
    responder,
    nats.process,
  );
}

/** `main` is a bundled module. */
export async function workerd(main = "export default { fetch: () => new Response('Hello, world!') };") {
  return systemOf(
    await startServer(WORKERD, (port) => {
      const config = `using Workerd = import "/workerd/workerd.capnp";
        const config :Workerd.Config = (
          services = [(name = "main", worker = (modules = [(name = "main", esModule = embed "main.js")], compatibilityDate = "2026-11-01"))],
          sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")]);`;
      return ['serve', join(writeFiles(scratch(), { 'config.capnp': config, 'main.js': main }), 'config.capnp')];
    }),
  );
}

/** One of test/apps, as wrangler bundles it for production. */
export async function bundledByWrangler(name, main) {
  const cwd = copyApp(`test/apps/${name}`);
  await runTool('wrangler', ['deploy', main, '--dry-run', '--outdir', 'out'], cwd);
  return readFileSync(join(cwd, 'out', `${parse(main).name}.js`), 'utf8');
}

/** The version of each program that takes part, or that it is missing. */
export async function versions() {
  const commands = {
    wrk: ['wrk', '--version'],
    h2load: ['h2load', '--version'],
    caddy: ['caddy', 'version'],
    wasmtime: ['wasmtime', '--version'],
    nginx: ['nginx', '-v'],
    workerd: [WORKERD, '--version'],
    rust: ['cargo', '--version'],
    'componentize-py': ['componentize-py', '--version'],
  };
  const found = { node: process.versions.node };
  for (const [name, [command, flag]] of Object.entries(commands)) {
    const tool = start(command, [flag]);
    await tool.ended.catch(() => {});
    await tool.closed;
    found[name] = /\d+[.-]\d+[.-]\d+/.exec(tool.output)?.[0] ?? 'missing';
  }
  return found;
}
