import { cpSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { ROOT, TOOLS_PATH } from './paths.ts';
import { startServer } from './peers.ts';
import { freePort, mustRun, scratch } from './processes.ts';

const PACKAGES = join(ROOT, 'test/apps/node_modules');

/** The frameworks' tools run on this Node, and call nobody. */
const env = {
  PATH: [dirname(process.execPath), join(PACKAGES, '.bin'), TOOLS_PATH].join(delimiter),
  XDG_CONFIG_HOME: scratch(),
  ASTRO_TELEMETRY_DISABLED: '1',
  ASTRO_DISABLE_UPDATE_CHECK: 'true',
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  // Its middleware would read a request's body that a response still streams.
  WRANGLER_DISABLE_REQUEST_BODY_DRAINING: 'true',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
};

/** A copy of a folder of the repository, with the frameworks installed above it. */
export function copyApp(path) {
  const above = scratch();
  symlinkSync(PACKAGES, join(above, 'node_modules'));
  cpSync(join(ROOT, path), join(above, 'app'), { recursive: true, filter: (file) => !/\.wasm$|\/\.maki$/.test(file) });
  return join(above, 'app');
}

export const runTool = (command, args, cwd) => mustRun(command, args, { cwd, env });

/** Serves the project on workerd, as its wrangler configuration says. */
export async function startWrangler(cwd) {
  const flags = ['--local', '--ip', '127.0.0.1', '--inspector-port', await freePort(), '--local-upstream', 'site.test'];
  const server = await startServer('wrangler', (port) => ['dev', '--port', port, ...flags], { cwd, env });
  await server.waitFor(/Ready on/);
  return server;
}
