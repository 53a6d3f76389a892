import { join } from 'node:path';
import { startNode } from './node.ts';
import { freePort, maki, mustMaki, scratch } from './processes.ts';

export const CORES = ['one', 'two', 'three'];

/** Writes the files of a cluster whose cores have these addresses. */
export async function writeMembers(addresses, more = []) {
  const dir = scratch();
  await mustMaki([
    'cluster',
    'init',
    '--dir',
    dir,
    ...CORES.flatMap((name, at) => ['--core', `${name}=${addresses[at]}`]),
    ...more,
  ]);
  const fileOf = (name) => join(dir, `${name}.maki-member`);
  const as = (name, on) => ({
    maki: (...args) => maki([...args, '--member', fileOf(name)], { on }),
    json: async (...args) => JSON.parse((await mustMaki([...args, '--json', '--member', fileOf(name)], { on })).stdout),
  });
  return {
    dir,
    fileOf,
    as,
    start: (name, options, flags = []) => startNode(['--member', fileOf(name), ...flags], options),
  };
}

/** Each core has a loopback address of its own, so that they can have the same ports. */
export async function loopbackAddresses() {
  const [port, net] = [await freePort(), `127.${1 + Math.floor(Math.random() * 250)}.${process.pid % 250}`];
  return CORES.map((_, at) => `${net}.${at + 1}:${port}`);
}
