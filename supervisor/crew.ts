import { UserError } from '../config/errors.ts';
import { MAX_DRAINING_RELOADS, MAX_SUCCESSOR_START_MS } from '../config/limits.ts';
import { Fallbacks } from '../telemetry/fallbacks.ts';
import type { Log } from '../telemetry/log.ts';
import type { MetricSnapshot } from '../telemetry/metrics.ts';
import type { Assignment, ChildRole, Notice, Started } from './messages.ts';
import { type ListeningSocket, Supervised } from './supervised.ts';
import { installedProgram, type Program } from './tuning.ts';

/** A node's gateways and executors. */
export class Crew {
  readonly gateways: Supervised[] = [];
  readonly executors: Supervised[] = [];
  /** Those that are about to take over, and those that have been replaced and drain. */
  readonly #passing = new Set<Supervised>();
  readonly #log: Log;
  readonly #fallbacks: Fallbacks;
  #problems: string[] = [];
  #isReloading = false;
  #stopped = false;

  constructor(log: Log) {
    this.#log = log;
    this.#fallbacks = new Fallbacks((text) => log.warn('%s', text));
  }

  get size(): number {
    return this.gateways.length + this.executors.length;
  }

  /** Never resolves once the node is stopping. */
  add(assignment: Assignment): Promise<Started> {
    if (this.#stopped) return new Promise(() => {});
    const child = this.#create(assignment, installedProgram());
    this.#groupOf(assignment.role).push(child);
    return child.started;
  }

  metrics(): Promise<MetricSnapshot[][]> {
    return Promise.all([...this.gateways, ...this.executors].map((child) => child.metrics()));
  }

  setProblems(problems: string[]): void {
    this.#problems = problems;
    for (const child of [...this.gateways, ...this.executors]) child.setProblems(problems);
  }

  /** Replaces one process after another, executors first. Each successor is ready before its predecessor drains. */
  async reload(program: Program, drainMs: number): Promise<void> {
    if (this.#isReloading) throw new UserError('another reload is under way.');
    if (this.#passing.size >= MAX_DRAINING_RELOADS * this.size)
      throw new UserError(`the processes of ${MAX_DRAINING_RELOADS} reloads are still draining. Try again later.`);
    this.#isReloading = true;
    let replaced = 0;
    try {
      for (const old of [...this.executors, ...this.gateways]) {
        await this.#replace(old, program, drainMs);
        replaced++;
      }
    } catch (error) {
      const standing = replaced === 0 ? 'Nothing was replaced' : `${replaced} of ${this.size} processes were replaced`;
      throw new UserError(`${(error as Error).message}\n${standing}, and the node keeps serving.`);
    } finally {
      this.#isReloading = false;
    }
  }

  /** Gateways go first, as their last requests need executors. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const all = [...this.gateways, ...this.executors, ...this.#passing];
    for (const role of ['gateway', 'executor'])
      await Promise.all(all.filter(({ assignment }) => assignment.role === role).map((child) => child.stop()));
  }

  async #replace(old: Supervised, program: Program, drainMs: number): Promise<void> {
    const { role } = old.assignment;
    const before = await old.handover();
    if (this.#stopped) throw new UserError('the node is stopping.');
    const next = this.#create(old.assignment, program, before.sockets);
    this.#passing.add(next);
    try {
      await next.startedWithin(MAX_SUCCESSOR_START_MS);
      const after = await next.handover();
      for (const socket of after.sockets) socket.close();
      const lost = after.unserved.filter((domain) => !before.unserved.includes(domain));
      if (lost.length > 0)
        throw new UserError(`the new ${role} cannot serve ${lost.slice(0, 20).join(', ')}. The node's log says why.`);
    } catch (error) {
      await next.stop();
      throw error;
    } finally {
      this.#passing.delete(next);
    }
    const group = this.#groupOf(role);
    group[group.indexOf(old)] = next;
    this.#passing.add(old);
    void old.stop(drainMs).then(() => this.#passing.delete(old));
  }

  #create(assignment: Assignment, program: Program, sockets?: ListeningSocket[]): Supervised {
    const onNotice = (notice: Notice): void => {
      if (notice.type === 'fallback') this.#fallbacks.note(notice.text);
      else for (const other of [...this.gateways, ...this.#passing]) if (other !== child) other.send(notice);
    };
    const child: Supervised = new Supervised({ assignment, program, sockets, log: this.#log, onNotice });
    child.setProblems(this.#problems);
    return child;
  }

  #groupOf(role: ChildRole): Supervised[] {
    return role === 'gateway' ? this.gateways : this.executors;
  }
}
