import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { UserError } from '../../config/errors.ts';
import { hostName } from '../../config/keys.ts';
import { detect } from '../../toolchain/init/detect.ts';
import { toToml } from '../../toolchain/init/outline.ts';
import type { Flags } from '../flags.ts';
import { print, warn } from '../output.ts';

export function init({ config, json, domain }: Flags & { domain?: string }): void {
  const base = dirname(resolve(config));
  if (existsSync(config)) throw new UserError(`${config} exists already. Edit it, or remove it first.`);
  if (domain !== undefined && !hostName.safeParse(domain).success)
    throw new UserError(`--domain must be a host name with no scheme, port or path, but is ${domain}.`);
  const outline = { ...detect(base), ...(domain && { hosts: [domain] }) };
  const { found, folder = 'public', main, notes = [] } = outline;
  if (!outline.folder) mkdirSync(join(base, folder), { recursive: true });
  writeFileSync(config, toToml(outline), { flag: 'wx' });
  warn(notes.map((note) => `not carried over: ${note}.`));
  const isBuilt = [folder, main ?? '.'].every((path) => existsSync(join(base, path)));
  const next = `${isBuilt ? 'Run' : "Run the project's build, then"} "maki dev".`;
  print(json, { config, found, folder, main, notes }, () => `Wrote ${config} from ${found}. ${next}`);
}
