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
