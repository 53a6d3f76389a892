import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';

const WRITING = [
  'writeViaStream',
  'appendViaStream',
  'setSize',
  'setTimes',
  'write',
  'createDirectoryAt',
  'setTimesAt',
  'linkAt',
  'removeDirectoryAt',
  'renameAt',
  'symlinkAt',
  'unlinkFileAt',
] as const;

function refuse(): never {
  throw new GuestError('read-only');
}

class Refusing extends Resource {}
Object.assign(Refusing.prototype, Object.fromEntries(WRITING.map((name) => [name, refuse])));

/** The part of a descriptor that would change something. */
export const ReadOnlyDescriptor = Refusing as new (
  call: GuestCall,
) => Resource & Record<(typeof WRITING)[number], () => never>;
