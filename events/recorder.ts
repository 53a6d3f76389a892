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

interface Series {
  component: string;
  type: string;
  durations: Histogram;
  acknowledged?: Counter;
  failed?: Counter;
}

/** Counts attempts at events, and logs them where requests are logged. */
export class EventRecorder {
  readonly #events: MetricFamily<Counter>;
  readonly #durations: MetricFamily<Histogram>;
  readonly #series = new Map<string, Series[]>();
  readonly #accessLog: Log | undefined;

  constructor(metrics: Metrics, accessLog: Log | undefined) {
    this.#events = metrics.counter('maki_events_total', 'Attempts at events, by their outcome');
    this.#durations = metrics.histogram('maki_event_duration_seconds', 'Time of an attempt at an event');
    this.#accessLog = accessLog;
  }

  record({ domain, component, requestId, envelope, status, ms }: AttemptReport): void {
    const { type, source, subject, id, attempt } = envelope;
    const outcome = acknowledges(status) ? 'acknowledged' : 'failed';
    const series = this.#seriesOf(domain, component, type);
    series[outcome] ??= this.#events({ domain, function: component, type, outcome });
    series[outcome].value++;
    series.durations.observe(ms / 1_000);
    if (!this.#accessLog) return;
    const fields = { domain, component, requestId, event: type, eventId: id, attempt, status, ms: +ms.toFixed(1) };
    const again = attempt > 1 ? `, attempt ${attempt}` : '';
    this.#accessLog.info(fields, '%s', `${type} ${source ?? subject} ${status ?? 'failed'} ${fields.ms} ms${again}`);
  }

  #seriesOf(domain: string, component: string, type: string): Series {
    const ofDomain = this.#series.get(domain) ?? [];
    let series = ofDomain.find((it) => it.component === component && it.type === type);
    if (!series) {
      series = { component, type, durations: this.#durations({ domain, function: component, type }) };
      this.#series.set(domain, [...ofDomain, series]);
    }
    return series;
  }
}
