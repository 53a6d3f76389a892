import { messageOf, UserError } from '../../config/errors.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { loadLibc } from '../../system/libc.ts';
import type { Log } from '../../telemetry/log.ts';
import { listenBoth } from './both.ts';
import type { Listener, ListenOptions } from './listener.ts';
import { loadUws } from './load-uws.ts';
import { listenNode } from './node.ts';
import { listenUws } from './uws.ts';

/** Starts the listener for plain HTTP that `--listener` asks for, or the best one that this machine can run. */
export async function listenPlain(
  { gateway, dataDir }: NodeSettings,
  options: ListenOptions,
  log: Log,
): Promise<Listener> {
  const { listener } = gateway;
  const fallBack = (problem: string): Promise<Listener> => {
    if (listener === 'uws') throw new UserError(problem);
    log.warn(`${problem}. The slower node:http listener takes over.`);
    return listenNode(options);
  };
  if (listener === 'node') return listenNode(options);
  const uws = await loadUws(dataDir).catch((error) => messageOf(error).split('\n')[0]);
  if (typeof uws === 'string') return fallBack(`uWebSockets.js does not load here: ${uws}`);
  // Connections can be counted by address only if Node accepts them.
  if (listener === 'uws' && !options.addresses) return listenUws(uws, options);
  const libc = loadLibc();
  if (libc) return listenBoth(uws, libc, options, listener === 'uws');
  if (options.addresses) return fallBack('koffi does not load here, so uWebSockets.js cannot cap connections');
  log.warn('koffi does not load here, so HTTP/1.0 is refused. To serve it, use --listener node.');
  return listenUws(uws, options);
}
