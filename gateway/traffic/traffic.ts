import { asText } from '../../bus/headers.ts';
import type { Telemetry } from '../../telemetry/process.ts';
import type { Exchange, Observer } from '../http/exchange.ts';
import { Recorders, type RequestRecorder } from './recorders.ts';

/** Numbers requests, counts those in flight, and records each when it ends. */
export class Traffic implements Observer {
  readonly gatewayId: string;
  readonly recorders: Recorders;
  draining = false;
  inFlight = 0;
  lastClosedAt = 0;
  readonly #telemetry: Telemetry;
  readonly #unrouted: RequestRecorder;
  #lastId = 0;

  constructor(telemetry: Telemetry) {
    this.gatewayId = telemetry.id;
    this.#telemetry = telemetry;
    this.recorders = new Recorders(telemetry.metrics);
    this.#unrouted = this.recorders.of('', '');
    telemetry.metrics.gauge('maki_requests_in_flight', 'Requests that are being answered', () => this.inFlight);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  onClose(exchange: Exchange): void {
    this.inFlight--;
    this.lastClosedAt = performance.now();
    (exchange.recorder ?? this.#unrouted).record(exchange.status, (this.lastClosedAt - exchange.startedAt) / 1_000);
  }

  /** Logs the request when it ends. The query is left out, as it often holds secrets. */
  logAccess(exchange: Exchange, client: string): void {
    exchange.whenClosed(() => {
      const { method, path, status, sentBytes: bytes, requestId } = exchange;
      const ms = Math.round(10 * (performance.now() - exchange.startedAt)) / 10;
      const agent = exchange.header('user-agent');
      const fields = {
        domain: exchange.recorder?.domain,
        requestId,
        client,
        protocol: exchange.protocol,
        method,
        path,
        status,
        bytes,
        ms,
        agent: agent && asText(agent),
      };
      this.#telemetry.log.info(fields, '%s', `${method} ${path} ${status || 'aborted'} ${ms} ms`);
    });
  }

  /** Starts the request's span, if traces are on, and returns its context. */
  trace(exchange: Exchange, route: string): string | null {
    const { tracer } = this.#telemetry;
    if (!tracer) return null;
    const span = tracer.start(`${exchange.method} ${route}`.trim(), 'server', exchange.header('traceparent'), {
      'http.request.method': exchange.method,
      'url.path': exchange.path,
      'maki.domain': exchange.recorder?.domain ?? '',
      'maki.request_id': exchange.requestId,
    });
    exchange.whenClosed(() => span.end(exchange.status || undefined));
    return span.traceparent;
  }
}
