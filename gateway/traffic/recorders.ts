import type { Counter, Histogram, MetricFamily, Metrics } from '../../telemetry/metrics.ts';

/** Counts the requests of one function, or of one domain's files. */
export interface RequestRecorder {
  readonly domain: string;
  record(status: number, seconds: number): void;
}

export class Recorders {
  readonly #requests: MetricFamily<Counter>;
  readonly #durations: MetricFamily<Histogram>;

  constructor(metrics: Metrics) {
    this.#requests = metrics.counter(
      'maki_requests_total',
      'Requests, by class of status; 0xx means that the client left first',
    );
    this.#durations = metrics.histogram(
      'maki_request_duration_seconds',
      'Time from a request to the end of its response',
    );
  }

  /** Labels come from releases alone, never from requests. */
  of(domain: string, component: string): RequestRecorder {
    const labels = { domain, function: component };
    const counters: Counter[] = [];
    let durations: Histogram | undefined;
    return {
      domain,
      record: (status, seconds) => {
        const group = Math.floor(status / 100);
        counters[group] ??= this.#requests({ ...labels, status: `${group}xx` });
        counters[group].value++;
        durations ??= this.#durations(labels);
        durations.observe(seconds);
      },
    };
  }
}
