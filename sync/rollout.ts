import type { NatsConnection } from '@nats-io/nats-core';
import { callRoll, giveOrder, type Order, type Report, type Roll } from '../bus/control.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { knownNodes } from './known-nodes.ts';
import { describeBehind, describeMissing, survey } from './survey.ts';

/** The nodes that a change has not reached, by name. */
export interface Stragglers {
  missing: string[];
  behind: string[];
  warnings: string[];
}

/** Gives orders to the live gateways and executors. They follow the pointers anyway; this is to know when they have. */
export class Rollout {
  readonly #connection: NatsConnection;
  readonly #roll: Roll;
  readonly #known: Promise<string[]>;
  readonly #silent = new Map<string, string>();
  /** Whether a process that answered the roll call has since ended or been cut off. */
  #hasLostAny = false;

  constructor(connection: NatsConnection) {
    this.#connection = connection;
    this.#known = knownNodes(connection).then((nodes) => nodes.map(({ name }) => name));
    this.#roll = callRoll(connection, false, this.#known);
    this.#known.catch(() => {});
  }

  get warnings(): string[] {
    return [...this.#silent.values()];
  }

  /** Looks at the cluster anew only if some node has not taken its orders. */
  async stragglers(): Promise<Stragglers> {
    const present = new Set((await this.#roll.reports()).map(({ node }) => node.name));
    const known = await this.#known.catch(() => undefined);
    if (!this.#hasLostAny && known?.every((name) => present.has(name)))
      return { missing: [], behind: [], warnings: [] };
    const { missing, behind, failure } = await survey(this.#connection);
    const unknown = failure ? [`cannot tell which nodes are missing: ${messageOf(failure)}`] : [];
    return {
      missing: missing.map(({ name }) => name),
      behind: behind.map(({ name }) => name),
      warnings: [...missing.map(describeMissing), ...behind.map(describeBehind), ...unknown, ...this.warnings],
    };
  }

  /** Throws if there are stragglers; `consequence` then ends the message. */
  async requireAll(consequence: string): Promise<Stragglers> {
    const stragglers = await this.stragglers();
    if (stragglers.warnings.length > 0) throw new UserError([...stragglers.warnings, consequence].join('\n'));
    return stragglers;
  }

  /** A warning for each node on which that role is too old to do `what`. */
  async withoutEvents(role: Report['role'], what: string): Promise<string[]> {
    const older = (await this.#roll.reports()).filter((it) => it.role === role && !it.events);
    return [...new Set(older.map(({ node }) => `the ${role} on ${node.name} is of an earlier Maki, and ${what}.`))];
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
        this.#hasLostAny ||= outcome.state === 'silent' || outcome.state === 'gone';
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
