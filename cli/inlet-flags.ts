import { resolve } from 'node:path';
import { UserError } from '../config/errors.ts';
import { canonicalHost } from '../config/network.ts';
import type { InletSettings } from '../config/settings.ts';
import { readFlagFile } from './connection.ts';
import type { Flags } from './flags.ts';

const SHORTEST_PASSWORD = 8;

/** No message repeats the text, which holds a password. */
function senderOf(text: string): InletSettings['senders'][number] {
  const [, user, password, host] = /^([\w.-]{1,64}):([!-~]{1,256})@([^@]+)$/.exec(text) ?? [];
  const domain = host && canonicalHost(host);
  if (!domain) throw new UserError('--sender takes USER:PASSWORD@DOMAIN, in ASCII, with no space and no comma.');
  if (password.length < SHORTEST_PASSWORD)
    throw new UserError(`the password of the sender ${user} needs at least ${SHORTEST_PASSWORD} characters.`);
  return { user, password, domain };
}

/** Undefined if the node is to have no inlet. */
export function inletOf({
  sender = [],
  sendPort,
  mqttPort,
  sendCert,
  sendKey,
  host,
}: Flags): InletSettings | undefined {
  const senders = sender.map(senderOf);
  const hasPort = sendPort !== undefined || mqttPort !== undefined;
  if (!sendCert !== !sendKey) throw new UserError('--send-cert and --send-key must be given together.');
  if (!hasPort && (senders.length > 0 || sendCert)) throw new UserError('senders need --send-port or --mqtt-port.');
  if (!hasPort) return undefined;
  if (senders.length === 0) throw new UserError('--send-port and --mqtt-port need a --sender USER:PASSWORD@DOMAIN.');
  const twice = senders.find(({ user }, at) => senders.findIndex((other) => other.user === user) !== at);
  if (twice) throw new UserError(`--sender names ${twice.user} twice. A user belongs to one domain.`);
  const inlet = { host: host ?? '0.0.0.0', port: sendPort, mqttPort, senders };
  if (!sendCert || !sendKey) return inlet;
  // NATS reads them itself, but would not name the flag.
  readFlagFile('--send-cert', sendCert);
  readFlagFile('--send-key', sendKey);
  return { ...inlet, tls: { certFile: resolve(sendCert), keyFile: resolve(sendKey) } };
}
