import { UserError } from '../../config/errors.ts';
import type { Flags } from '../flags.ts';
import { announceReady, runNode } from '../node.ts';

export function serve(flags: Flags): Promise<void> {
  return runNode(flags, ['gateway', 'executor'], announceReady);
}

export function gateway(flags: Flags): Promise<void> {
  return runNode(flags, ['gateway'], announceReady);
}

export function executor(flags: Flags): Promise<void> {
  if (flags.executors === 0) throw new UserError('maki executor has nothing to run with --executors 0.');
  return runNode(flags, ['executor'], announceReady);
}
