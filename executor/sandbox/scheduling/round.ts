import { SLICE_MS } from '../../../config/limits.ts';
import { type InLine, Line } from './line.ts';
import type { Turn } from './turn.ts';

export interface RoundMember extends InLine<RoundMember> {
  /** Time that it has used and not yet made up for by letting others go first. */
  debtMs: number;
  inRound: boolean;
  /** Undefined if it has nothing to run. */
  next(now: number): Turn | undefined;
  /** Tells how long the turn took that it gave last. */
  charge(ms: number): void;
  /** Called now and then while there is a backlog. `threadMs` is the time of all turns so far, anybody's. */
  review(now: number, threadMs: number): void;
}

/** Shares time equally among its members. One whose turn was long sits out until the others have had as much. */
export class Round implements RoundMember {
  debtMs = 0;
  inRound = false;
  behind: RoundMember | undefined;
  readonly #members = new Line<RoundMember>();

  join(member: RoundMember): void {
    if (member.inRound) return;
    member.inRound = true;
    this.#members.push(member);
  }

  next(now: number): Turn | undefined {
    const members = this.#members;
    for (let member = members.first; member; member = members.first) {
      if (member.debtMs >= SLICE_MS) {
        member.debtMs -= SLICE_MS;
        members.push(members.shift() as RoundMember);
        continue;
      }
      const turn = member.next(now);
      if (turn) return turn;
      members.shift();
      member.inRound = false;
      member.debtMs = 0;
    }
    return undefined;
  }

  charge(ms: number): void {
    const member = this.#members.first as RoundMember;
    member.debtMs += ms;
    member.charge(ms);
  }

  review(now: number, threadMs: number): void {
    for (let member = this.#members.first; member; member = member.behind) member.review(now, threadMs);
  }
}
