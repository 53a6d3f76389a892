import type { NatsConnection } from '@nats-io/nats-core';
import { callRoll, giveOrder, type Order, type Report } from '../bus/control.ts';
import { UserError } from '../config/errors.ts';

/** Gives orders to the live gateways and executors. They follow the pointers anyway; this is to know when they have. */
export class Rollout {
  readonly #connection: NatsConnection;
  readonly #roll: { reports(): Promise<Report[]> };
  readonly #silent = new Map<string, string>();

  constructor(connection: NatsConnection) {
    this.#connection = connection;
    this.#roll = callRoll(connection);
  }

  get warnings(): string[] {
    return [...this.#silent.values()];
  }

  async count(role: Report['role']): Promise<number> {
    return (await this.#roll.reports()).filter((report) => report.role === role).length;
  }

  /** Throws if a process fails; `consequence` then ends the message. */
  async order(order: Order, consequence: string, role?: Report['role']): Promise<void> {
    const reports = (await this.#roll.reports()).filter(
      (it) => (role ?? it.role) === it.role && !this.#silent.has(it.id),
    );
    const failures = await Promise.all(
      reports.map(async (report) => {
        const outcome = await giveOrder(this.#connection, report.id, order);
        const who = `the ${report.role} on ${report.node.name}`;
        if (outcome.state === 'silent')
          this.#silent.set(report.id, `${who} does not answer. It will catch up by itself.`);
        return outcome.state === 'failed' ? [`${who} failed: ${outcome.reason}`] : [];
      }),
    );
    if (failures.flat().length > 0) throw new UserError([...new Set(failures.flat()), consequence].join('\n'));
  }

  stage(domain: string, release: string): Promise<void> {
    return this.order({ do: 'stage', domain, release }, 'Nothing was switched: the old releases keep serving.');
  }

  /** Executors go first, so that no gateway sends a call that nobody takes. */
  async follow(domain: string): Promise<void> {
    for (const role of ['executor', 'gateway'] as const) {
      await this.order({ do: 'follow', domain }, `${domain} is switched; that process keeps trying to follow.`, role);
    }
  }
}
