import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { json } from 'node:stream/consumers';
import { checkPortIsFree } from '../../gateway/listen/listener.ts';
import { http } from '../../system/http.ts';
import { type MetricSnapshot, Metrics, type Sample } from '../../telemetry/metrics.ts';

const TIMEOUT_MS = 2_000;

interface StreamDetail {
  name: string;
  state: { bytes: number };
  cluster?: { leader?: string; replicas?: { name: string; lag?: number }[] };
}

/** The monitoring port of the embedded server. It is on loopback, under a path that other users cannot guess. */
export class Monitor {
  readonly port: number;
  readonly basePath = `/${randomBytes(16).toString('hex')}`;

  constructor(port: number) {
    this.port = port;
  }

  static async onFreePort(): Promise<Monitor> {
    return new Monitor(await checkPortIsFree({ host: '127.0.0.1', port: 0, flag: '' }));
  }

  /** Undefined if the server does not answer. */
  async read<T>(page: string): Promise<T | undefined> {
    const options = { host: '127.0.0.1', port: this.port, path: `${this.basePath}/${page}` };
    try {
      const request = http.get({ ...options, signal: AbortSignal.timeout(TIMEOUT_MS) }).on('error', () => {});
      return (await json((await once(request, 'response'))[0])) as T;
    } catch {
      return undefined;
    }
  }

  async metrics(): Promise<MetricSnapshot[]> {
    const [server, store] = await Promise.all([
      this.read<{ server_name: string; remotes: number; leafnodes: number }>('varz'),
      this.read<{ account_details?: { stream_detail?: StreamDetail[] }[] }>('jsz?streams=true'),
    ]);
    const streams = store?.account_details?.flatMap((account) => account.stream_detail ?? []) ?? [];
    // Only a stream's leader knows how far the others are.
    const led = streams.filter(({ cluster }) => cluster?.leader === server?.server_name);
    const copies = led.flatMap(({ name, cluster }) =>
      (cluster?.replicas ?? []).map((copy) => ({ ...copy, labels: { stream: name, server: copy.name } })),
    );
    const metrics = new Metrics();
    const add = (name: string, help: string, samples: Sample[]): void => metrics.gauges(name, help, () => samples);
    metrics.gauge('maki_nats_server_up', "Whether the node's own NATS server answers", () => Number(Boolean(server)));
    add('maki_nats_links', "Other NATS servers that the node's own is connected to", [
      { labels: { kind: 'route' }, value: server?.remotes ?? 0 },
      { labels: { kind: 'leaf' }, value: server?.leafnodes ?? 0 },
    ]);
    add(
      'maki_storage_bytes',
      'What each stream holds on this node',
      streams.map(({ name, state }) => ({ labels: { stream: name }, value: state.bytes })),
    );
    add(
      'maki_storage_copy_lag',
      "Operations that another core's copy of a stream lacks",
      copies.map(({ labels, lag = 0 }) => ({ labels, value: lag })),
    );
    return metrics.snapshot();
  }
}
