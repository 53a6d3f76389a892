// What each user of a cluster may do. deploy/nats.conf says the same for servers that Maki does not start.

export interface Permissions {
  publish: string[];
  subscribe: string[];
  /** What it may not publish to, though `publish` has a wildcard that matches. */
  except?: string[];
}

const api = (operation: string, ...streams: string[]): string[] =>
  streams.map((stream) => `$JS.API.${operation}.${stream}`);

const [BLOBS, DOMAINS, SECRETS, STATE, LOCKS, CERTIFICATES, NODES, SCHEDULES] = [
  'OBJ_maki-blobs',
  ...['domains', 'secrets', 'state', 'locks', 'certificates', 'nodes', 'schedules'].map((name) => `KV_maki-${name}`),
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
  'maki.queue.>',
  'maki.sockets.>',
];
const TAKES_EVENTS = [
  '$JS.API.CONSUMER.MSG.NEXT.*.*',
  '$JS.ACK.>',
  ...api('STREAM.MSG.GET', SCHEDULES),
  '$KV.maki-schedules.>',
];
/** Each domain's queues have streams of their own, and NATS has no wildcard for a part of a name. */
const MANAGES_QUEUES = [
  ...['CREATE', 'DELETE', 'MSG.GET', 'PURGE'].flatMap((operation) => api(`STREAM.${operation}`, '*')),
  ...api('CONSUMER.CREATE', '*.>'),
  ...api('CONSUMER.INFO', '*.*'),
];
const SOCKET_ANSWERS = 'maki.socket-answer.>';
const DEPLOYS = [
  ...ORDERS,
  '$O.maki-blobs.>',
  '$KV.maki-domains.*',
  '$KV.maki-secrets.>',
  '$KV.maki-locks.>',
  '$KV.maki-certificates.certificate.*',
  'maki.queue.>',
];
const HEARS_COMMANDS = ['maki.answer.*', 'maki.logs.*', '_INBOX.maki-deployer.>'];

export type UserRole = 'gateway' | 'executor' | 'edge' | 'deployer' | 'operator';

export const PERMISSIONS: Record<UserRole, Permissions> = {
  gateway: {
    publish: ['maki.call.>', 'maki.executor.*', SOCKET_ANSWERS, ...ANY_NODE, ...KEEPS_CERTIFICATES],
    subscribe: ['maki.gateway.>', 'maki.alive', 'maki.sockets.>', ...ORDERS, '_INBOX.maki-gateway.>'],
  },
  executor: {
    publish: ['maki.gateway.*', 'maki.alive', ...ANY_NODE, ...RUNS_GUESTS, ...TAKES_EVENTS],
    subscribe: ['maki.call.>', 'maki.executor.>', 'maki.alive', SOCKET_ANSWERS, ...ORDERS, '_INBOX.maki-executor.>'],
  },
  /** An edge's link to the cores. No call crosses it, so an edge neither sees other nodes' requests nor waits for them. */
  edge: {
    publish: ['maki.roll', SOCKET_ANSWERS, ...ANY_NODE, ...KEEPS_CERTIFICATES, ...RUNS_GUESTS, ...reading(NODES)],
    subscribe: [
      ...ORDERS,
      'maki.answer.*',
      'maki.sockets.>',
      SOCKET_ANSWERS,
      '_INBOX.maki-gateway.>',
      '_INBOX.maki-executor.>',
    ],
  },
  deployer: {
    publish: [
      ...DEPLOYS,
      '$JS.API.INFO',
      '$JS.API.STREAM.INFO.*',
      ...MANAGES_QUEUES,
      ...api('DIRECT.GET', DOMAINS, SECRETS, CERTIFICATES, NODES),
      ...BLOB_READER,
    ],
    except: [
      ...api('STREAM.DELETE', BLOBS, DOMAINS, SECRETS, LOCKS, CERTIFICATES, STATE, NODES, SCHEDULES),
      ...api('STREAM.PURGE', DOMAINS, CERTIFICATES),
      ...api('STREAM.MSG.GET', STATE),
      ...api('CONSUMER.CREATE', `${STATE}.>`),
    ],
    subscribe: HEARS_COMMANDS,
  },
  operator: {
    publish: [...DEPLOYS, '$JS.>'],
    // The second is for NATS's own command line.
    subscribe: ['maki.answer.*', 'maki.logs.*', '_INBOX.>'],
  },
};
