import { UserError } from '../../config/errors.ts';
import { chooseDomain } from '../../sync/manage.ts';
import { Pointers } from '../../sync/pointers.ts';
import { Rollout } from '../../sync/rollout.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { count, print } from '../output.ts';

export async function purge(name: string | undefined, flags: Flags): Promise<void> {
  const result = await inCluster(flags, async (connection) => {
    const rollout = new Rollout(connection);
    const all = await new Pointers(connection).all();
    const domains = (name === undefined ? all : [chooseDomain(all, name)]).map(({ domain }) => domain);
    for (const domain of domains) await rollout.order({ do: 'purge', domain }, 'Its cache is not emptied.', 'gateway');
    if (rollout.warnings.length > 0)
      throw new UserError('a gateway does not answer, so its cache may not be empty. See "maki status".');
    return { domains, gateways: await rollout.count('gateway') };
  });
  print(
    flags.json,
    result,
    ({ domains, gateways }) =>
      `Emptied the caches of ${count(domains.length, 'domain')} on ${count(gateways, 'gateway')}.`,
  );
}
