import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { codeOf } from '../config/errors.ts';
import { DEFAULT_ADMIN_PORT, MAX_ADMIN_CONNECTIONS } from '../config/limits.ts';
import { listenError } from '../gateway/listen/listener.ts';
import { http } from '../system/http.ts';
import type { MetricSnapshot } from '../telemetry/metrics.ts';

export interface AdminSource {
  /** Undefined if it is ready. Otherwise a reason, which may be empty. */
  unreadiness(): string | undefined;
  metrics(): Promise<MetricSnapshot[][]>;
}

function send(response: ServerResponse, status: number, text: string, type = 'text/plain; charset=utf-8'): void {
  response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store' }).end(text);
}

function sendReadiness(response: ServerResponse, reason: string | undefined): void {
  if (reason === undefined) send(response, 200, 'ready\n');
  else send(response, 503, reason ? `not ready\n${reason}\n` : 'not ready\n');
}

async function sendMetrics(response: ServerResponse, source: AdminSource): Promise<void> {
  const { AggregatorRegistry } = await import('prom-client');
  const registry = AggregatorRegistry.aggregate(await source.metrics());
  send(response, 200, await registry.metrics(), registry.contentType);
}

/** Serves health, readiness and the metrics of all the node's processes. Returns the port. */
export async function startAdmin(host: string, wanted: number | undefined, source: AdminSource): Promise<number> {
  const server = http.createServer(({ url = '', method }, response) => {
    const path = url.split('?')[0];
    if (method !== 'GET' && method !== 'HEAD') send(response.setHeader('allow', 'GET, HEAD'), 405, 'use GET\n');
    else if (path === '/health') send(response, 200, 'ok\n');
    else if (path === '/ready') sendReadiness(response, source.unreadiness());
    else if (path === '/metrics')
      sendMetrics(response, source).catch((error) => send(response, 500, `${error.message}\n`));
    else send(response, 404, 'try /health, /ready or /metrics\n');
  });
  server.maxConnections = MAX_ADMIN_CONNECTIONS;
  const port = wanted ?? DEFAULT_ADMIN_PORT;
  await once(server.listen(port, host), 'listening').catch((error) => {
    if (wanted === undefined && codeOf(error) === 'EADDRINUSE') return once(server.listen(0, host), 'listening');
    throw listenError(error, host, port, '--admin-port');
  });
  return (server.address() as AddressInfo).port;
}
