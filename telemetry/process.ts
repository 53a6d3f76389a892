import { performance } from 'node:perf_hooks';
import type { Report } from '../bus/control.ts';
import { newProcessId } from '../bus/subjects.ts';
import { VERSION } from '../config/package.ts';
import type { NodeSettings } from '../config/settings.ts';
import { Fallbacks } from './fallbacks.ts';
import { createLog, type Log } from './log.ts';
import { Metrics } from './metrics.ts';
import type { Tracer } from './tracing.ts';

const LOAD_WINDOW_MS = 2_000;

/** The ways in which one gateway or executor can be observed. */
export interface Telemetry {
  id: string;
  log: Log;
  metrics: Metrics;
  fallbacks: Fallbacks;
  tracer: Tracer | undefined;
  /** What the supervisor knows to be wrong with the node. It is not on the bus, so its processes report that. */
  nodeProblems: string[];
  /** The part of its report that every process has. */
  vitals(): Omit<Report, 'calls' | 'problems' | 'releases'>;
}

/** Undefined unless the standard variables ask for traces. Until they do, no tracing code is even loaded. */
async function startTracing(service: string, node: string): Promise<Tracer | undefined> {
  const { env } = process;
  const wanted =
    env.OTEL_EXPORTER_OTLP_ENDPOINT || env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_TRACES_EXPORTER === 'otlp';
  if (!wanted || env.OTEL_SDK_DISABLED?.toLowerCase() === 'true' || env.OTEL_TRACES_EXPORTER === 'none')
    return undefined;
  return (await import('./otlp.ts')).createOtlpTracer(service, node);
}

export async function startTelemetry(
  role: Report['role'],
  { node, log }: NodeSettings,
  onFallback: (text: string) => void,
): Promise<Telemetry> {
  const fallbacks = new Fallbacks(onFallback);
  const id = newProcessId();
  const metrics = new Metrics();
  metrics.gauge('maki_resident_bytes', 'Resident memory of the processes', () => process.memoryUsage.rss(), { role });
  let before = performance.eventLoopUtilization();
  let load = 0;
  setInterval(() => {
    load = Math.round(100 * performance.eventLoopUtilization(before).utilization) / 100;
    before = performance.eventLoopUtilization();
  }, LOAD_WINDOW_MS).unref();
  return {
    id,
    metrics,
    fallbacks,
    nodeProblems: [],
    log: createLog(log, { node: node.name, role, pid: process.pid }),
    tracer: await startTracing(`maki-${role}`, node.name),
    vitals: () => ({
      id,
      role,
      node,
      load,
      fallbacks: fallbacks.all,
      version: VERSION,
      pid: process.pid,
      uptimeSeconds: Math.round(process.uptime()),
      residentBytes: process.memoryUsage.rss(),
    }),
  };
}
