import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { NATS_SERVER } from './nats.ts';
import { dataFolder, startNode } from './node.ts';
import { ROOT } from './paths.ts';
import { freePort, mustMaki, scratch, start, until } from './processes.ts';

export const COMPOSE = parse(readFileSync(join(ROOT, 'compose.yaml'), 'utf8'), { merge: true });

/** Runs the services of compose.yaml as plain processes, with loopback ports in place of its host names. */
export async function startCluster(conf = join(ROOT, 'deploy/nats.conf')) {
  const passwords = Object.fromEntries(
    ['ROUTE', 'GATEWAY', 'EXECUTOR', 'DEPLOYER'].map((name) => [
      `${name}_PASSWORD`,
      `1${randomBytes(8).toString('hex')}`,
    ]),
  );
  const names = Object.keys(COMPOSE.services).filter((name) => name.startsWith('nats-'));
  const ports = {};
  for (const name of names) for (const port of [4222, 6222, 8222]) ports[`${name}:${port}`] = await freePort();
  const local = (text, name) =>
    text
      .replace(/\$\{(\w+)(?::[?-]([^}]*))?\}/g, (_, variable, fallback) => passwords[variable] ?? fallback)
      .replace(/(?:0\.0\.0\.0|127\.0\.0\.1):(\d+)/g, `${name}:$1`)
      .replace(/nats-\d:\d+/g, (address) => `127.0.0.1:${ports[address]}`);
  const environmentOf = (name) =>
    Object.fromEntries(
      Object.entries(COMPOSE.services[name].environment).map(([key, value]) => [key, local(value, name)]),
    );

  const servers = names.map((name) => {
    const env = { ...environmentOf(name), NATS_STORE: JSON.stringify(scratch()) };
    const args = COMPOSE.services[name].command.map((part) => part.replace('/etc/nats/maki.conf', conf));
    const monitor = async (path) => (await fetch(`http://127.0.0.1:${ports[`${name}:8222`]}${path}`)).json();
    const server = {
      name,
      monitor,
      restart: () => Object.assign(server, { process: start(NATS_SERVER, args, { env }) }),
    };
    return server.restart();
  });
  for (const { name } of servers)
    await until(async () => (await fetch(local(COMPOSE.services[name].healthcheck.test.at(-1), name))).ok);
  await until(async () =>
    (await Promise.all(servers.map(({ monitor }) => monitor('/jsz')))).some(
      ({ meta_cluster }) => meta_cluster?.replicas?.filter((it) => it.current).length === 2,
    ),
  );

  const addressOf = (user) => ({
    servers: names.map((name) => local(`nats://${name}:4222`)),
    user,
    password: passwords[`${user === 'operator' ? 'ROUTE' : user.toUpperCase()}_PASSWORD`],
  });
  const urlOf = (user) =>
    addressOf(user)
      .servers.join()
      .replace('//', `//${user}:${addressOf(user).password}@`);
  const deployerData = dataFolder();
  return {
    ...{ servers, addressOf, urlOf },
    startService(name, flags = []) {
      const [command, ...own] = COMPOSE.services[name].command;
      return startNode([...own, ...flags], { command, env: environmentOf(name) });
    },
    deploy: async (...args) =>
      JSON.parse((await mustMaki([...args, '--json', '--nats', urlOf('deployer'), '--data-dir', deployerData])).stdout),
  };
}
