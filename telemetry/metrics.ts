import { MAX_METRIC_SERIES } from '../config/limits.ts';

const BUCKET_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

type Labels = Record<string, string>;

export interface Sample {
  labels: Labels;
  value: number;
  metricName?: string;
}

/** The form in which prom-client merges the metrics of several processes. */
export interface MetricSnapshot {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  aggregator: 'sum' | 'max';
  values: Sample[];
}

export class Counter {
  value = 0;

  samples(labels: Labels): Sample[] {
    return [{ labels, value: this.value }];
  }
}

export class Histogram {
  readonly #counts = new Float64Array(BUCKET_SECONDS.length + 1);
  #sum = 0;

  observe(seconds: number): void {
    let bucket = 0;
    while (seconds > BUCKET_SECONDS[bucket]) bucket++;
    this.#counts[bucket]++;
    this.#sum += seconds;
  }

  samples(labels: Labels, name: string): Sample[] {
    let total = 0;
    const buckets = [...BUCKET_SECONDS, '+Inf'].map((bound, at) => {
      total += this.#counts[at];
      return { metricName: `${name}_bucket`, labels: { ...labels, le: String(bound) }, value: total };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.#sum },
      { metricName: `${name}_count`, labels, value: total },
    ];
  }
}

/** Gives the series of a label set. Look it up once and keep it: counting is then one addition. */
export type MetricFamily<Series> = (labels: Labels) => Series;

/** The metrics of one process. */
export class Metrics {
  readonly #readers: (() => MetricSnapshot)[] = [];

  counter(name: string, help: string): MetricFamily<Counter> {
    return this.#family(name, help, 'counter', () => new Counter());
  }

  histogram(name: string, help: string): MetricFamily<Histogram> {
    return this.#family(name, help, 'histogram', () => new Histogram());
  }

  gauge(name: string, help: string, read: () => number, labels: Labels = {}): void {
    this.#readers.push(() => ({ name, help, type: 'gauge', aggregator: 'sum', values: [{ labels, value: read() }] }));
  }

  /** A gauge with several series. With `max`, processes report the same quantity, and their values are not added. */
  gauges(name: string, help: string, read: () => Sample[], aggregator: MetricSnapshot['aggregator'] = 'sum'): void {
    this.#readers.push(() => ({ name, help, type: 'gauge', aggregator, values: read().slice(0, MAX_METRIC_SERIES) }));
  }

  snapshot(): MetricSnapshot[] {
    return this.#readers.map((read) => read());
  }

  #family<Series extends Counter | Histogram>(
    name: string,
    help: string,
    type: MetricSnapshot['type'],
    create: () => Series,
  ): MetricFamily<Series> {
    const all = new Map<string, Series>();
    const values = (): Sample[] => [...all].flatMap(([key, series]) => series.samples(JSON.parse(key), name));
    this.#readers.push(() => ({ name, help, type, aggregator: 'sum', values: values() }));
    return (labels) => {
      let key = JSON.stringify(labels);
      if (!all.has(key) && all.size >= MAX_METRIC_SERIES)
        key = JSON.stringify(labels, (label, value) => (label ? 'other' : value));
      if (!all.has(key)) all.set(key, create());
      return all.get(key) as Series;
    };
  }
}
