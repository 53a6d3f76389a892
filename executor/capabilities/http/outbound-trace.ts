/** One call's place in a trace. Whoever runs the call sets `start` if it traces. */
export class OutboundTrace {
  /** The call's own span, for the messages that it sends. */
  traceparent: string | undefined;
  /** Notes an outbound request. */
  start: ((method: string, origin: string) => { traceparent: string; end(status?: number): void }) | undefined;
}
