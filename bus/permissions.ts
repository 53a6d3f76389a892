// What each user of a cluster may do. deploy/nats.conf says the same for servers that Maki does not start.

export interface Permissions {
  publish: string[];
  subscribe: string[];
}

const api = (operation: string, ...streams: string[]): string[] =>
  streams.map((stream) => `$JS.API.${operation}.${stream}`);

const [BLOBS, DOMAINS, SECRETS, STATE, LOCKS, CERTIFICATES, NODES] = [
  'OBJ_maki-blobs',
  ...['domains', 'secrets', 'state', 'locks', 'certificates', 'nodes'].map((name) => `KV_maki-${name}`),
];

const reading = (...streams: string[]): string[] =>
  ['STREAM.INFO', 'STREAM.MSG.GET', 'DIRECT.GET'].flatMap((operation) => api(operation, ...streams));

const BLOB_READER = api('DIRECT.GET', BLOBS, `${BLOBS}.>`);
const ANY_NODE = ['maki.answer.*', '$KV.maki-nodes.*', ...reading(DOMAINS), ...BLOB_READER];
const ORDERS = ['maki.roll', 'maki.control.*'];
const KEEPS_CERTIFICATES = [...reading(CERTIFICATES), ...api('STREAM.PURGE', CERTIFICATES), '$KV.maki-certificates.>'];
const RUNS_GUESTS = [
  'maki.logs.*',
  ...api('STREAM.MSG.GET', SECRETS),
  ...reading(STATE),
  ...api('STREAM.PURGE', STATE),
  '$KV.maki-state.>',
];
const DEPLOYS = [
  ...ORDERS,
  '$O.maki-blobs.>',
  '$KV.maki-domains.*',
  '$KV.maki-secrets.>',
  '$KV.maki-locks.>',
  '$KV.maki-certificates.certificate.*',
];
const HEARS_COMMANDS = ['maki.answer.*', 'maki.logs.*', '_INBOX.maki-deployer.>'];

export const PERMISSIONS = {
  gateway: {
    publish: ['maki.call.>', 'maki.executor.*', ...ANY_NODE, ...KEEPS_CERTIFICATES],
    subscribe: ['maki.gateway.>', 'maki.alive', ...ORDERS, '_INBOX.maki-gateway.>'],
  },
  executor: {
    publish: ['maki.gateway.*', 'maki.alive', ...ANY_NODE, ...RUNS_GUESTS],
    subscribe: ['maki.call.>', 'maki.executor.>', 'maki.alive', ...ORDERS, '_INBOX.maki-executor.>'],
  },
  /** An edge's link to the cores. No call crosses it, so an edge neither sees other nodes' requests nor waits for them. */
  edge: {
    publish: ['maki.roll', ...ANY_NODE, ...KEEPS_CERTIFICATES, ...RUNS_GUESTS, ...reading(NODES)],
    subscribe: [...ORDERS, 'maki.answer.*', '_INBOX.maki-gateway.>', '_INBOX.maki-executor.>'],
  },
  deployer: {
    publish: [
      ...DEPLOYS,
      '$JS.API.INFO',
      '$JS.API.STREAM.INFO.*',
      ...api('STREAM.CREATE', BLOBS, DOMAINS, SECRETS, LOCKS, CERTIFICATES, STATE, NODES),
      ...api('STREAM.MSG.GET', BLOBS, DOMAINS, SECRETS, LOCKS, CERTIFICATES, NODES),
      ...api('STREAM.PURGE', BLOBS, SECRETS, LOCKS, STATE, NODES),
      ...api('DIRECT.GET', DOMAINS, SECRETS, CERTIFICATES, NODES),
      ...BLOB_READER,
    ],
    subscribe: HEARS_COMMANDS,
  },
  operator: {
    publish: [...DEPLOYS, '$JS.>'],
    // The second is for NATS's own command line.
    subscribe: ['maki.answer.*', 'maki.logs.*', '_INBOX.>'],
  },
} satisfies Record<string, Permissions>;

export type UserRole = keyof typeof PERMISSIONS;
