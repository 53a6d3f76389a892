import type { TemplatedApp } from 'uWebSockets.js';
import { messageOf, UserError } from '../../config/errors.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { loadLibc } from '../../system/libc.ts';
import type { Fallbacks } from '../../telemetry/fallbacks.ts';
import type { Keyring } from '../tls/keyring.ts';
import { Handover } from './both.ts';
import { readClientHello } from './client-hello.ts';
import { isOrdinaryRequest } from './first-bytes.ts';
import type { Listener, ListenOptions } from './listener.ts';
import { loadUws } from './load-uws.ts';
import { createNodeServer, createSecureServer, listenNode } from './node.ts';
import { listenUws, routeAll } from './uws.ts';
import { SecureApps } from './uws-tls.ts';

export interface ListenerKit {
  plain(options: ListenOptions): Promise<Listener>;
  secure(options: ListenOptions, keyring: Keyring): Promise<Listener>;
}

const NODE_ALONE: ListenerKit = {
  plain: (options) => listenNode(createNodeServer(options), options),
  secure: async (options, keyring) => listenNode(await createSecureServer(options, keyring), options),
};

/**
 * TLS hides the request, so only a client that names HTTP/1.1 can be known to speak it. One that names nothing may speak
 * HTTP/1.0, as nginx does to an upstream.
 */
function suitsUws(protocols: string[], uwsOnly: boolean): boolean {
  return !protocols.includes('h2') && (uwsOnly || (protocols.includes('http/1.1') && !protocols.includes('http/1.0')));
}

/** The listeners that `--listener` asks for, or the best that this machine can run. */
export async function chooseListeners({ gateway, dataDir }: NodeSettings, fallbacks: Fallbacks): Promise<ListenerKit> {
  if (gateway.listener === 'node') return NODE_ALONE;
  const uwsOnly = gateway.listener === 'uws';
  const noteFallback = (problem: string): void =>
    fallbacks.note(`listener: ${problem}, so the slower node:http serves`);
  const fallBack = (problem: string): ListenerKit => {
    if (uwsOnly) throw new UserError(problem);
    noteFallback(problem);
    return NODE_ALONE;
  };
  const uws = await loadUws(dataDir).catch((error) => messageOf(error).split('\n')[0]);
  if (typeof uws === 'string') return fallBack(`uWebSockets.js does not load here (${uws})`);
  if (!uws.mended)
    fallbacks.note(
      'listener: this build of uWebSockets.js is not mended, so it streams more slowly, holds a head back until its body begins, and may change header bytes outside ASCII. --listener node avoids the last two',
    );
  const libc = loadLibc();
  if (!libc) {
    // Connections can be counted by address only if Node accepts them.
    if (gateway.maxConnectionsPerAddress > 0)
      return fallBack('koffi does not load here, and uWebSockets.js alone cannot cap connections');
    if (!uwsOnly)
      fallbacks.note('listener: koffi does not load here, so HTTP/1.0 is refused. --listener node serves it');
    if (gateway.httpsPort !== undefined) noteFallback('koffi does not load here to hand TLS connections over');
    return { plain: (options) => listenUws(uws, options), secure: NODE_ALONE.secure };
  }

  const handover = new Handover(libc);
  return {
    plain(options) {
      const app = handover.watch(routeAll(uws, uws.App(), options, false), options);
      const appFor = (first: Buffer): TemplatedApp | undefined =>
        uwsOnly || isOrdinaryRequest(first.toString('latin1')) ? app : undefined;
      return handover.listen(createNodeServer(options), options, appFor);
    },
    async secure(options, keyring) {
      const prepare = (app: TemplatedApp): TemplatedApp => handover.watch(routeAll(uws, app, options, true), options);
      const apps = new SecureApps(uws, libc, prepare, noteFallback);
      return handover.listen(await createSecureServer(options, keyring), options, (first) => {
        const hello = readClientHello(first);
        const held = hello?.serverName && suitsUws(hello.protocols, uwsOnly) && keyring.forServerName(hello.serverName);
        return held ? apps.of(held.stored) : undefined;
      });
    },
  };
}
