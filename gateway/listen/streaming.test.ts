import { createSecureContext } from 'node:tls';
import { Fallbacks } from '../../telemetry/fallbacks.ts';
import { certificateFor } from '../../test/support/certificates.ts';
import { speakTls } from '../../test/support/http.ts';
import { SHARED_CACHE } from '../../test/support/paths.ts';
import { options, testStreaming } from '../../test/support/streaming.ts';
import { chooseListeners } from './choose.ts';

const { cert, key } = await certificateFor(['tls.test']);
const held = { stored: { name: 'tls.test', chain: cert, key } };
const keyring = { forServerName: () => held, contextFor: () => createSecureContext({ cert, key }) };
const kitFor = (listener) => chooseListeners({ gateway: { listener }, dataDir: SHARED_CACHE }, new Fallbacks(() => {}));
const [uws, node] = [await kitFor('uws'), await kitFor('node')];

async function secure(kit, protocol) {
  const listener = await kit.secure(options, keyring);
  speakTls(listener.port, protocol, { servername: 'tls.test', ca: cert });
  return listener;
}

const listeners = {
  'uWebSockets.js': await uws.plain(options),
  'uWebSockets.js with TLS': await secure(uws, 'http/1.1'),
  'node:http': await node.plain(options),
  'node:http2': await secure(uws, 'h2'),
};
for (const [name, listener] of Object.entries(listeners)) testStreaming(name, listener);
