export interface Span {
  /** This span's context, for the next hop. */
  traceparent: string;
  /** Without a status, the work failed before there was one. */
  end(status?: number): void;
}

export interface Tracer {
  start(
    name: string,
    kind: 'server' | 'internal' | 'client',
    parent: string | undefined,
    attributes: Record<string, string>,
  ): Span;
  /** Sends what is still buffered. */
  close(): Promise<void>;
}

/** Undefined unless the standard variables ask for traces. Until they do, no tracing code is even loaded. */
export async function startTracing(service: string, node: string): Promise<Tracer | undefined> {
  const { env } = process;
  const wanted =
    env.OTEL_EXPORTER_OTLP_ENDPOINT || env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_TRACES_EXPORTER === 'otlp';
  if (!wanted || env.OTEL_SDK_DISABLED?.toLowerCase() === 'true' || env.OTEL_TRACES_EXPORTER === 'none')
    return undefined;
  return (await import('./otlp.ts')).createOtlpTracer(service, node);
}
