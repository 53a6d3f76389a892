/** What functions and transforms both have, in a project and in a release. */
export interface ComponentSettings {
  /** From the domain's root, with a leading `/`. */
  path: string;
  timeoutMs: number;
  maxMemoryMb: number;
  allowedHosts?: string[];
}

export interface FunctionSettings extends ComponentSettings {
  /** An exact path, or a prefix that ends in `/*`. Empty if it has none, which older gateways match with no path. */
  route: string;
  /** In upper case. Without them, all are allowed. */
  methods?: string[];
  websocket?: true;
}

export interface CronTrigger {
  /** The function's `path`. */
  function: string;
  cron: string;
  timezone: string;
}

/** It stands as it is in subjects, MQTT topics and the names of consumers. */
export const QUEUE_NAME = { pattern: /^[\w-]{1,63}$/, wanted: 'up to 63 letters, digits, "-" and "_"' };

export interface QueueTrigger {
  function: string;
  queue: string;
  maxAttempts: number;
  concurrency: number;
}

export interface DomainEvents {
  schedules: CronTrigger[];
  consumers: QueueTrigger[];
  /** All that a trigger or a binding names. */
  queues: string[];
}

export interface TransformSettings extends ComponentSettings {
  files: string;
  maxFileSizeKb?: number;
  onError: 'skip' | 'fail';
  cache?: boolean;
}

export interface SiteRules {
  spa: boolean;
  headers: { files: string; set: [string, string][] }[];
  redirects: { from: string; to: string; status: number }[];
}

/** A component as the project declares it. Only its `settings` are published as they are. */
export interface Declared<Settings extends ComponentSettings = ComponentSettings> {
  settings: Settings;
  env: [string, string][];
  /** The place of its table, such as `makiatto.toml:12`. */
  where: string;
  /** Where the component is on disk. */
  file: string;
  build?: { command: string; sources?: string[] };
  /** The module that Maki builds it from, relative to `makiatto.toml`, and the bucket or queue behind each binding. */
  main?: { source: string; buckets: Record<string, string>; queues: Record<string, string> };
}

export interface SourceFile {
  /** From the domain's root, with a leading `/`. */
  path: string;
  /** Where it is on disk, with symlinks followed. */
  file: string;
}

export interface Domain {
  name: string;
  aliases: string[];
  folder: string;
  files: SourceFile[];
  functions: Declared<FunctionSettings>[];
  transforms: Declared<TransformSettings>[];
  rules: SiteRules;
  events?: DomainEvents;
}

export interface WitSource {
  /** A namespace, or `namespace:package`. */
  target: string;
  source: string;
}

export interface Project {
  /** The absolute path of `makiatto.toml`. */
  file: string;
  domains: Domain[];
  envFiles: string[];
  witSources: WitSource[];
  warnings: string[];
}

export function componentsOf(domain: Domain): Declared[] {
  return [...domain.functions, ...domain.transforms];
}
