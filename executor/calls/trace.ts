import type { Tracer } from '../../telemetry/tracing.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import { OutboundTrace } from '../capabilities/http/outbound-trace.ts';
import type { IncomingCall } from './incoming-call.ts';

/** Starts a call's span, which ends with its response. Returns the function that puts a guest's requests under it. */
export function traceCall(tracer: Tracer, incoming: IncomingCall, name: string): (call: GuestCall) => void {
  const attributes = { 'maki.domain': incoming.domain, 'maki.request_id': incoming.requestId };
  const span = tracer.start(name, 'internal', incoming.traceparent, attributes);
  incoming.onAnswered((status) => span.end(status));
  return (call) => {
    call.state(OutboundTrace).traceparent = span.traceparent;
    call.state(OutboundTrace).start = (method, origin) =>
      tracer.start(method, 'client', span.traceparent, { 'http.request.method': method, 'url.full': origin });
  };
}
