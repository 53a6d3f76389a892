import type { Bus } from '../../bus/connect.ts';
import { STATE_TIMEOUT_MS } from '../../config/limits.ts';
import type { QueueWriter } from '../../events/queue-writer.ts';
import type { Release } from '../../sync/release.ts';
import type { Outlets } from '../capabilities/events/outlets.ts';
import type { SocketOrders } from './socket-orders.ts';

/** Returns the function that gives a release's guests their ways onto the bus. Each is loaded at its first use. */
export function outletsOn(bus: Bus, executor: string): (release: Release) => Outlets {
  let orders: Promise<SocketOrders> | undefined;
  return ({ manifest: { domain, events } }) => {
    let writer: Promise<QueueWriter> | undefined;
    return {
      queues: events?.queues ?? [],
      async send(...values) {
        writer ??= import('../../events/queue-writer.ts').then(
          ({ QueueWriter }) => new QueueWriter(bus.connection, domain, STATE_TIMEOUT_MS),
        );
        return (await writer).send(...values);
      },
      async order(order) {
        orders ??= import('./socket-orders.ts').then(({ SocketOrders }) => new SocketOrders(bus, executor));
        return (await orders).give(domain, order);
      },
    };
  };
}
