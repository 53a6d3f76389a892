interface Order {
  id: number;
}

export function refuse(order: Order): never {
  throw new RangeError(`no order ${order.id}`);
}
