import type { SocketAnswer, SocketOrder } from '../../../bus/socket-orders.ts';
import type { NewMessage } from '../../../events/refusal.ts';

/** Where one domain's guests send to. What they pass has been checked. Both methods may reject with a `SendRefusal`. */
export interface Outlets {
  /** Without it, any name will do. */
  queues: readonly string[] | undefined;
  send(queue: string, message: NewMessage, traceparent: string | undefined): Promise<unknown>;
  order(order: SocketOrder): Promise<SocketAnswer>;
}

/** A component with none can send nothing. */
export function provideOutlets() {
  return ({ outlets }: { outlets?: Outlets }): Outlets | undefined => outlets;
}
