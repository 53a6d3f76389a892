import type { Command } from 'commander';
import { UserError } from '../../config/errors.ts';
import type { Flags } from '../flags.ts';
import { announceReady, runNode } from '../node.ts';

export async function serve(flags: Flags, command: Command): Promise<void> {
  if (flags.member === undefined) return runNode(flags, ['gateway', 'executor'], announceReady);
  const member = (await import('../../cluster/member.ts')).readMember(flags.member);
  if (member.role !== 'core' && member.role !== 'edge')
    throw new UserError(
      `${flags.member} is the file of the ${member.role} ${member.name}, for commands such as "maki sync". A node needs a core's or an edge's.`,
    );
  if (process.platform !== 'linux') throw new UserError('a core or an edge needs Linux.');
  if (member.role === 'edge' && flags.executors === 0)
    throw new UserError('an edge runs its own calls, so it needs an executor.');
  const node = command.getOptionValueSource('node') === 'default' ? member.name : flags.node;
  return runNode({ ...flags, node }, ['gateway', 'executor'], announceReady, member);
}

export function gateway(flags: Flags): Promise<void> {
  return runNode(flags, ['gateway'], announceReady);
}

export function executor(flags: Flags): Promise<void> {
  if (flags.executors === 0) throw new UserError('maki executor has nothing to run with --executors 0.');
  return runNode(flags, ['executor'], announceReady);
}
