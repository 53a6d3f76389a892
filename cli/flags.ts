import { availableParallelism, hostname } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../config/errors.ts';
import * as limits from '../config/limits.ts';
import { canonicalHost, type NetRule, parseNetRule } from '../config/network.ts';
import type { GatewaySettings, LogSettings } from '../config/settings.ts';
import type { Durability } from '../supervisor/nats/embedded.ts';

export const DEFAULT_EXECUTORS: number = availableParallelism();

export interface Flags {
  config: string;
  dataDir?: string;
  json?: boolean;
  nats?: string;
  natsCreds?: string;
  natsToken?: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
  member?: string;
  durability?: Durability;
  drainMs?: number;
  replicas?: number;
  node: string;
  latitude: number;
  longitude: number;
  adminHost: string;
  adminPort?: number;
  logLevel: LogSettings['level'];
  logFormat?: LogSettings['format'];
  host?: string;
  port: number;
  httpsPort?: number;
  listener: GatewaySettings['listener'];
  gateways?: number;
  lane: 'auto' | 'off';
  maxBodyMb: number;
  uploadBufferMb: number;
  cacheMb: number;
  minUploadRateKb: number;
  maxConnectionsPerAddress: number;
  maxRequestsPerAddress: number;
  trustedProxy?: NetRule[];
  accessLog?: boolean;
  acme?: boolean;
  acmeEmail?: string;
  acmeDirectory: string;
  executors: number;
  allowNet?: NetRule[];
  domains?: string[];
  maxTimeoutMs: number;
  maxMemoryMb: number;
  executorMemoryMb?: number;
  kvQuotaMb: number;
  sender?: string[];
  sendPort?: number;
  mqttPort?: number;
  sendCert?: string;
  sendKey?: string;
}

type Parse = (text: string, previous: never) => unknown;

export function numberFrom(min: number, max: number, whole = true): (text: string) => number {
  return (text) => {
    const value = text.trim() === '' ? Number.NaN : Number(text);
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
    throw new InvalidArgumentError(`It must be a ${whole ? 'whole ' : ''}number from ${min} to ${max}.`);
  };
}

/** The flag may be repeated, and each value may be a list with commas. */
function listOf<T>(parse: (text: string) => T): (text: string, previous?: T[]) => T[] {
  return (text, previous = []) => {
    try {
      return [
        ...previous,
        ...text
          .split(/[\s,]+/)
          .filter(Boolean)
          .map(parse),
      ];
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

export function domainName(text: string): string {
  const name = canonicalHost(text);
  if (!name) throw new InvalidArgumentError(`${JSON.stringify(text)} is not a host name.`);
  return name;
}

function nodeName(text: string): string {
  if (/^\P{Cc}{1,128}$/u.test(text)) return text;
  throw new InvalidArgumentError('It must have 1 to 128 printable characters.');
}

/** Each flag is also a variable: `--data-dir` is `MAKI_DATA_DIR`. */
function flag(spelling: string, help: string, parse?: Parse | string[], fallback?: unknown): Option {
  const option = new Option(spelling, help);
  const variable = `MAKI_${option.name().toUpperCase().replaceAll('-', '_')}`;
  // Commander takes any value of a variable for "on", and an empty one for a value.
  if ((option.isBoolean() ? /^(0|false|no|off|)$/i : /^$/).test(process.env[variable] ?? 'unset'))
    delete process.env[variable];
  if (Array.isArray(parse)) option.choices(parse);
  else if (parse) option.argParser(parse as (text: string) => unknown);
  return option.env(variable).default(fallback);
}

const port = numberFrom(0, 65_535);

const GROUPS = {
  project: () => [flag('--config <file>', 'the project file', undefined, 'makiatto.toml')],
  data: () => [
    flag('--data-dir <dir>', 'where a node keeps its data (default: ~/.local/share/maki; .maki under maki dev)'),
  ],
  json: () => [new Option('--json', 'print JSON')],
  nats: () => [
    flag('--member <file>', 'join a cluster with a file that "maki cluster" wrote').conflicts('nats'),
    flag('--nats <url>', 'NATS servers, with commas; may hold user:password@'),
    flag('--nats-creds <file>', 'a NATS credentials file'),
    flag('--nats-token <token>', 'a NATS token'),
    flag('--nats-ca <file>', 'the certificate authority of the NATS servers'),
    flag('--nats-cert <file>', 'a client certificate for NATS'),
    flag('--nats-key <file>', 'the key of that certificate'),
  ],
  store: () => [
    flag(
      '--durability <mode>',
      "when the node's own NATS server puts a write on disk: before its answer, or every 2 minutes (default: always; periodic under maki dev)",
      ['always', 'periodic'],
    ),
  ],
  drain: () => [
    flag(
      '--drain-ms <n>',
      `how long a process may take to finish its requests (default: ${limits.DEFAULT_DRAIN_MS})`,
      numberFrom(0, 86_400_000),
    ),
  ],
  replicas: () => [
    flag(
      '--replicas <n>',
      'copies of each JetStream bucket, when it is created (default: 3 in a cluster)',
      numberFrom(1, 5),
    ),
  ],
  place: () => [
    flag('--node <name>', "this node's name", nodeName, hostname()),
    flag('--latitude <degrees>', 'where this node is', numberFrom(-90, 90, false), 0),
    flag('--longitude <degrees>', 'where this node is', numberFrom(-180, 180, false), 0),
  ],
  operation: () => [
    flag('--admin-host <address>', 'the address for health and metrics', undefined, '127.0.0.1'),
    flag(
      '--admin-port <port>',
      `the port for them (default: ${limits.DEFAULT_ADMIN_PORT}, or any if that is taken)`,
      port,
    ),
    flag('--lane <mode>', 'whether large bodies go beside NATS within a machine', ['auto', 'off'], 'auto'),
    flag('--log-level <level>', 'the least that is logged', ['debug', 'info', 'warn', 'error'], 'info'),
    flag('--log-format <format>', 'default: text on a terminal, otherwise JSON', ['text', 'json']),
  ],
  gateway: () => [
    flag('--host <address>', 'the address to listen on (default: 0.0.0.0; 127.0.0.1 under maki dev)'),
    flag('--port <port>', 'the HTTP port; 0 picks a free one', port, limits.DEFAULT_PORT),
    flag('--https-port <port>', 'also serve HTTPS, on this port', port),
    flag('--acme', "obtain and renew certificates; this accepts the authority's terms"),
    flag('--acme-email <address>', 'the contact for the ACME account'),
    flag('--acme-directory <url>', 'the ACME directory', undefined, 'https://acme-v02.api.letsencrypt.org/directory'),
    flag(
      '--gateways <n>',
      `how many gateways share the ports (default: one for two cores, at most ${limits.MOST_DEFAULT_GATEWAYS})`,
      numberFrom(1, 1_024),
    ),
    flag('--listener <kind>', 'what serves HTTP/1', ['auto', 'uws', 'node'], 'auto'),
    flag('--trusted-proxy <cidr>', 'believe X-Forwarded-* from this range; repeatable', listOf(parseNetRule)),
    flag('--access-log', 'log each request and event'),
    flag('--max-body-mb <n>', 'the largest request body', numberFrom(1, 1_048_576), limits.DEFAULT_MAX_BODY_MB),
    flag(
      '--upload-buffer-mb <n>',
      'memory for all buffered bodies',
      numberFrom(1, 65_536),
      limits.DEFAULT_UPLOAD_BUFFER_MB,
    ),
    flag(
      '--min-upload-rate-kb <n>',
      'the least KB a second of a request body; 0 for no limit',
      numberFrom(0, 1_048_576),
      limits.DEFAULT_MIN_UPLOAD_RATE_KB,
    ),
    flag(
      '--max-connections-per-address <n>',
      'open connections of one client; 0 for no limit',
      numberFrom(0, 1_048_576),
      0,
    ),
    flag(
      '--max-requests-per-address <n>',
      'unanswered requests of one client; 0 for no limit',
      numberFrom(0, 1_048_576),
      0,
    ),
    flag('--cache-mb <n>', 'memory for files and cached responses', numberFrom(1, 65_536), limits.DEFAULT_CACHE_MB),
  ],
  network: () => [
    flag(
      '--allow-net <cidr[:port]>',
      'let guests reach this range though it is not public; repeatable',
      listOf(parseNetRule),
    ),
  ],
  inlet: () => [
    flag('--sender <user:password@domain>', "a user that may send to one domain's queues; repeatable", listOf(String)),
    flag('--send-port <port>', "take senders' messages from NATS clients, on this port", numberFrom(1, 65_535)),
    flag('--mqtt-port <port>', 'the same by MQTT', numberFrom(1, 65_535)),
    flag('--send-cert <file>', 'a certificate, with which both ports need TLS'),
    flag('--send-key <file>', 'the key of that certificate'),
  ],
  executor: () => [
    flag('--executors <n>', 'how many executors to run', numberFrom(0, 1_024), DEFAULT_EXECUTORS),
    flag('--domains <names>', 'run only these domains, with commas', listOf(domainName)),
    flag('--max-timeout-ms <n>', 'caps timeout_ms', numberFrom(1, 3_600_000), limits.DEFAULT_MAX_TIMEOUT_MS),
    flag(
      '--max-memory-mb <n>',
      'caps max_memory_mb',
      numberFrom(1, limits.LARGEST_MEMORY_MB),
      limits.DEFAULT_MAX_MEMORY_MB,
    ),
    flag(
      '--executor-memory-mb <n>',
      `each executor's budget for instances and code (default: ${limits.DEFAULT_EXECUTOR_MEMORY_MB}, or less on a small machine)`,
      numberFrom(16, 1_048_576),
    ),
    flag(
      '--kv-quota-mb <n>',
      'the key-value data that one domain may store',
      numberFrom(1, 1_048_576),
      limits.DEFAULT_KV_QUOTA_MB,
    ),
  ],
};

export type Group = keyof typeof GROUPS;

/** With `shared`, the command also accepts every other group, unlisted, so that one set of flags suits all roles. */
export function addFlags(command: Command, groups: Group[], shared = false): Command {
  for (const group of Object.keys(GROUPS) as Group[]) {
    if (!groups.includes(group) && (!shared || group === 'json')) continue;
    for (const option of GROUPS[group]()) command.addOption(option.hideHelp(!groups.includes(group)));
  }
  return command;
}
