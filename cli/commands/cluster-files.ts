import { existsSync, rmSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { type Authority, admit, createAuthority, expel, type Joining, membersOf } from '../../cluster/authority.ts';
import { LEAST_CORES, memberName } from '../../cluster/member.ts';
import { UserError } from '../../config/errors.ts';
import { CLUSTER_FILE, describeFileError, readText, writeWhole } from '../../config/files.ts';
import { MIB } from '../../config/limits.ts';
import { canonicalHost } from '../../config/network.ts';
import { decodeRecord } from '../../sync/formats.ts';
import { print, table } from '../output.ts';

const DEFAULT_PORT = 4_222;

interface ClusterFlags extends Partial<Record<Joining['role'], string[]>> {
  dir: string;
  json?: boolean;
}

const authorityFile = (dir: string): string => join(dir, `cluster${CLUSTER_FILE.authority}`);
const memberFile = (dir: string, name: string): string => join(dir, name + CLUSTER_FILE.member);
const textOf = (record: object): string => `${JSON.stringify(record, undefined, 2)}\n`;

function checkName(name: string): string {
  if (memberName.safeParse(name).success) return name;
  throw new UserError(`${JSON.stringify(name)} cannot name a member. Use up to 63 small letters, digits and hyphens.`);
}

function coreFrom(text: string): Joining {
  const [, name, address = ''] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
  const [, bare = '', port = DEFAULT_PORT] = isIP(address)
    ? ['', address]
    : (/^(\[.+\]|[^:]+)(?::(\d+))?$/.exec(address) ?? []);
  const unbracketed = bare.replace(/^\[(.*)\]$/, '$1');
  const host = isIP(unbracketed) ? unbracketed : canonicalHost(bare);
  if (
    !host ||
    !/^[\w.:-]+$/.test(host) ||
    host === '0.0.0.0' ||
    host === '::' ||
    Number(port) < 1 ||
    Number(port) > 65_533
  )
    throw new UserError(
      `--core ${JSON.stringify(text)} is not a name with the address at which the others reach it, such as one=one.example.com or one=192.0.2.1:4222.`,
    );
  return { role: 'core', name: checkName(name), place: { name, host, port: Number(port) } };
}

function joiningFrom(flags: ClusterFlags): Joining[] {
  const listed = (role: Joining['role']): string[] =>
    (flags[role] ?? []).flatMap((text) => text.split(',')).map((text) => text.trim());
  const others = (['edge', 'deployer', 'operator'] as const).flatMap((role) =>
    listed(role).map((name) => ({ role, name: checkName(name) })),
  );
  return [...listed('core').map(coreFrom), ...others];
}

function readAuthority(dir: string): Authority {
  const file = authorityFile(dir);
  let text: string;
  try {
    text = readText(file, 64 * MIB);
  } catch (error) {
    throw new UserError(
      `${file} ${describeFileError(error)}. Name the folder that "maki cluster init" wrote with --dir.`,
    );
  }
  return decodeRecord<Authority>(Buffer.from(text), file);
}

/** Writes the files that are new or have changed since `before`, and says what to do with them. */
async function save(
  authority: Authority,
  before: string[],
  { dir, json }: ClusterFlags,
  advice: string,
): Promise<void> {
  await writeWhole(authorityFile(dir), textOf(authority), { durable: true });
  const changed = membersOf(authority).filter((member) => !before.includes(textOf(member)));
  for (const member of changed) await writeWhole(memberFile(dir, member.name), textOf(member), { durable: true });
  const files = changed.map(({ name, role }) => ({ name, role, file: memberFile(dir, name) }));
  print(
    json,
    { cluster: authority.cluster, files },
    () => `${table([['MEMBER', 'ROLE', 'FILE'], ...files.map(Object.values)])}\n\n${advice}`,
  );
}

export async function init(flags: ClusterFlags): Promise<void> {
  const joining = joiningFrom({ deployer: ['deployer'], operator: ['operator'], ...flags });
  const cores = joining.filter(({ role }) => role === 'core').length;
  if (cores < LEAST_CORES)
    throw new UserError(
      `a cluster needs ${LEAST_CORES} cores, and ${cores} ${cores === 1 ? 'is' : 'are'} named. Give each as --core NAME=HOST.`,
    );
  if (existsSync(authorityFile(flags.dir)))
    throw new UserError(
      `${flags.dir} already holds a cluster. Use "maki cluster add", or choose another folder with --dir.`,
    );
  const authority = await createAuthority();
  for (const member of joining) await admit(authority, member);
  const ignored = join(flags.dir, '.gitignore');
  if (!existsSync(ignored))
    await writeWhole(
      ignored,
      Object.values(CLUSTER_FILE)
        .map((end) => `*${end}\n`)
        .join(''),
    );
  await save(
    authority,
    [],
    flags,
    `Copy each file to its machine, and give it to Maki there with --member. Keep ${authorityFile(flags.dir)} safe: it makes more members.`,
  );
}

export async function add(flags: ClusterFlags): Promise<void> {
  const joining = joiningFrom(flags);
  if (joining.length === 0) throw new UserError('name a new member with --edge, --deployer, --operator or --core.');
  const authority = readAuthority(flags.dir);
  const before = membersOf(authority).map(textOf);
  for (const member of joining) await admit(authority, member);
  const advice = joining.some(({ role }) => role === 'core')
    ? 'Every file names the cores, so all have changed. The old ones keep working; replace them when convenient.'
    : 'Copy each file to its machine, and give it to Maki there with --member. The cores need no change.';
  await save(authority, before, flags, advice);
}

export async function remove(name: string, flags: ClusterFlags): Promise<void> {
  const authority = readAuthority(flags.dir);
  const before = membersOf(authority).map(textOf);
  expel(authority, name);
  await save(authority, before, flags, `${name} is refused once every core has been restarted with its new file.`);
  rmSync(memberFile(flags.dir, name), { force: true });
}
