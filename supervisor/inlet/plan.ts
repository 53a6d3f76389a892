// The inlet is a NATS server of its own, with an account for each domain. On the bus itself, a sender could have
// JetStream write its acknowledgement to any subject, as NATS checks no permission for a reply subject.
import { KIB, MAX_MESSAGE_BYTES, MAX_MQTT_STORE_BYTES, MAX_SENDER_CONNECTIONS } from '../../config/limits.ts';
import { withPort } from '../../config/network.ts';
import type { InletSettings } from '../../config/settings.ts';

export const SENDERS_SUBJECT = 'queue';
export const SENDERS_INBOX = '_INBOX';
const HEADER_ROOM_BYTES = 4 * KIB;
/** MQTT makes one for each subscription, which senders have no use for. */
const MAX_CONSUMERS = 16;
const HANDSHAKE = { timeout: 10 };

/** No sender's name has a space. */
export const relayUser = (domain: string): string => `relay ${domain}`;

export const domainsOf = ({ senders }: InletSettings): string[] => [...new Set(senders.map(({ domain }) => domain))];

export function accountsOf(inlet: InletSettings, relayPassword: string): object {
  const permissions = { publish: [`${SENDERS_SUBJECT}.>`], subscribe: [`${SENDERS_INBOX}.>`] };
  const accountOf = (domain: string): object => ({
    jetstream: { max_file: MAX_MQTT_STORE_BYTES, max_mem: 0, max_consumers: MAX_CONSUMERS },
    limits: { max_connections: MAX_SENDER_CONNECTIONS },
    users: [
      { user: relayUser(domain), password: relayPassword },
      ...inlet.senders
        .filter((it) => it.domain === domain)
        .map(({ user, password }) => ({ user, password, permissions })),
    ],
  });
  return {
    accounts: Object.fromEntries(domainsOf(inlet).map((domain) => [domain, accountOf(domain)])),
    authorization: HANDSHAKE,
    max_payload: MAX_MESSAGE_BYTES + HEADER_ROOM_BYTES,
    max_subscriptions: MAX_CONSUMERS,
    // MQTT keeps its sessions under this name.
    server_name: 'maki-inlet',
  };
}

export function listenersOf({ host, mqttPort, tls: files }: InletSettings): object {
  const tls = files && { cert_file: files.certFile, key_file: files.keyFile, ...HANDSHAKE };
  const mqtt = mqttPort && { listen: withPort(host, mqttPort), tls, authorization: HANDSHAKE };
  return { tls, ...(mqtt && { mqtt }) };
}
