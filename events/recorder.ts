import type { Log } from '../telemetry/log.ts';
import type { Counter, Histogram, MetricFamily, Metrics } from '../telemetry/metrics.ts';
import { acknowledges, type Envelope } from './envelope.ts';

export interface AttemptReport {
  domain: string;
  component: string;
  requestId: string;
  envelope: Envelope;
  /** Undefined if the call failed. */
  status: number | undefined;
  ms: number;
}

/** Counts attempts at events, and logs them where requests are logged. */
export class EventRecorder {
  readonly #events: MetricFamily<Counter>;
  readonly #durations: MetricFamily<Histogram>;
  readonly #series = new Map<string, [Counter, Histogram]>();
  readonly #accessLog: Log | undefined;

  constructor(metrics: Metrics, accessLog: Log | undefined) {
    this.#events = metrics.counter('maki_events_total', 'Attempts at events, by their outcome');
    this.#durations = metrics.histogram('maki_event_duration_seconds', 'Time of an attempt at an event');
    this.#accessLog = accessLog;
  }

  record({ domain, component, requestId, envelope, status, ms }: AttemptReport): void {
    const { type, source, subject, id, attempt } = envelope;
    const outcome = acknowledges(status) ? 'acknowledged' : 'failed';
    const key = `${domain} ${type} ${outcome} ${component}`;
    let series = this.#series.get(key);
    if (!series) {
      const labels = { domain, function: component, type };
      series = [this.#events({ ...labels, outcome }), this.#durations(labels)];
      this.#series.set(key, series);
    }
    series[0].value++;
    series[1].observe(ms / 1_000);
    if (!this.#accessLog) return;
    const fields = { domain, component, requestId, event: type, eventId: id, attempt, status, ms: +ms.toFixed(1) };
    const again = attempt > 1 ? `, attempt ${attempt}` : '';
    this.#accessLog.info(fields, '%s', `${type} ${source ?? subject} ${status ?? 'failed'} ${fields.ms} ms${again}`);
  }
}
