import { type ExecutorSign, SIGN_INTERVAL_MS } from '../../bus/control.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import type { PendingCall } from './pending-call.ts';

/** After finding no executor on this node, calls go straight to any for this long. */
const NO_LOCAL_MS = 1_000;
const SIGN_LASTS_MS = 2.5 * SIGN_INTERVAL_MS;

interface Subjects {
  local: string;
  any: string;
  noLocalUntil: number;
}

/** Chooses the subject for each call. */
export class Addressing {
  readonly #node: string;
  readonly #mixed: string;
  readonly #byDomain = new Map<string, Subjects>();
  #mayMixUntil = 0;
  #mayNotMixUntil = 0;
  /** The first domain that was called in this turn of the event loop. */
  #firstDomain: string | undefined;

  constructor(node: string) {
    this.#node = node;
    this.#mixed = SUBJECT.mixedCalls(node);
  }

  /** Calls share a message across domains only while every executor of this node would take it. */
  hear({ node, mixed }: ExecutorSign): void {
    if (node !== this.#node) return;
    if (mixed) this.#mayMixUntil = performance.now() + SIGN_LASTS_MS;
    else this.#mayNotMixUntil = performance.now() + SIGN_LASTS_MS;
  }

  endTurn(): void {
    this.#firstDomain = undefined;
  }

  noteNoneLocal(domain: string): void {
    this.#subjectsOf(domain).noLocalUntil = performance.now() + NO_LOCAL_MS;
  }

  /** Also notes in the call where it goes. */
  subjectFor(call: PendingCall, preferLocal: boolean): string {
    const { sentAt, target, frame } = call;
    const subjects = this.#subjectsOf(target.domain);
    call.local = preferLocal && sentAt > subjects.noLocalUntil;
    if (!call.local) return subjects.any;
    this.#firstDomain ??= target.domain;
    const mayMix = !target.slow && sentAt < this.#mayMixUntil && sentAt > this.#mayNotMixUntil;
    if (!mayMix || target.domain === this.#firstDomain) return subjects.local;
    frame.domain = target.domain;
    return this.#mixed;
  }

  #subjectsOf(domain: string): Subjects {
    let subjects = this.#byDomain.get(domain);
    if (!subjects) {
      subjects = { local: SUBJECT.nodeCalls(domain, this.#node), any: SUBJECT.anyCalls(domain), noLocalUntil: 0 };
      this.#byDomain.set(domain, subjects);
    }
    return subjects;
  }
}
