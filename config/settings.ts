import type { NetRule } from './network.ts';

export interface NodeContext {
  name: string;
  latitude: number;
  longitude: number;
}

export interface LogSettings {
  level: 'debug' | 'info' | 'warn' | 'error';
  format: 'text' | 'json';
}

export interface AcmeSettings {
  directory: string;
  email?: string;
}

export interface GatewaySettings {
  host: string;
  port: number;
  httpsPort?: number;
  listener: 'auto' | 'uws' | 'node';
  /** How many gateways the node has. They share its ports, and divide `cacheMb` and `uploadBufferMb`. */
  count: number;
  maxBodyMb: number;
  uploadBufferMb: number;
  cacheMb: number;
  /** For these three, zero means no limit. */
  minUploadRateKb: number;
  maxConnectionsPerAddress: number;
  maxRequestsPerAddress: number;
  trustedProxies: NetRule[];
  accessLog: boolean;
  acme?: AcmeSettings;
}

export interface ExecutorSettings {
  maxTimeoutMs: number;
  maxMemoryMb: number;
  memoryMb: number;
  kvQuotaMb: number;
  allowNet: NetRule[];
  /** Without them, every domain. */
  domains?: string[];
  /** No call crosses an edge's link, so its executors take no ticks and no messages. */
  isOnEdge?: boolean;
}

/** Where other programs and devices send to queues. */
export interface InletSettings {
  host: string;
  /** For NATS clients. */
  port?: number;
  mqttPort?: number;
  senders: { user: string; password: string; domain: string }[];
  tls?: { certFile: string; keyFile: string };
}

/** What each process of a node is told. Plain data. */
export interface NodeSettings {
  node: NodeContext;
  dataDir: string;
  log: LogSettings;
  /** Whether large bodies may go beside NATS, between processes of one machine. */
  lane: boolean;
  /** How long a process that is told to stop may take to finish what it has. */
  drainMs: number;
  /** Whether JetStream is more than this node's own lone server, so that the node can be cut off from it, and be missed. */
  clustered: boolean;
  gateway: GatewaySettings;
  executor: ExecutorSettings;
}
