import { join } from 'node:path';
import { send } from './http.ts';
import { dataFolder } from './node.ts';
import { SHARED_CACHE } from './paths.ts';
import { startMaki } from './processes.ts';

/** Starts `maki dev` on a project, with the engines that other tests have built. */
export async function startDev(config, flags = []) {
  const own = ['--config', config, '--data-dir', dataFolder(), '--port', 0, '--admin-port', 0, '--executors', 1];
  const dev = startMaki(['dev', ...own, ...flags], { env: { XDG_CACHE_HOME: join(SHARED_CACHE, 'user') } });
  const port = Number((await dev.waitFor(/Try:\n.*localhost:(\d+)/, 240_000))[1]);
  return Object.assign(dev, { port, get: (path, options) => send(port, path, options) });
}
