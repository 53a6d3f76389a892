// Hosts in network namespaces, on one switch, with links that can be slowed and cut.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { ENV, run, scratch, start, until } from './processes.ts';

const INSIDE = 'IN_OWN_NAMESPACES';

export const sh = (script) => execFileSync('sh', ['-ec', script], { env: ENV, encoding: 'utf8' });

/** Runs this file again, where loopback is the only network and mounts are its own. Resolves with the result. */
export function runIsolated(file, args = []) {
  const flags = [...(process.getuid() === 0 ? [] : ['--map-root-user']), '--net', '--mount'];
  const script = 'ip link set lo up && mount -t tmpfs none /run && exec "$@"';
  return run('unshare', [...flags, 'sh', '-c', script, 'sh', process.execPath, ...args, file], {
    env: { [INSIDE]: '1' },
  });
}

export const isIsolated = () => process.env[INSIDE] !== undefined;

/** `define` declares the file's tests, and is called only in namespaces of the file's own. */
export async function inOwnNamespaces(file, define) {
  if (isIsolated()) return define();
  test(`${file.split('/').at(-1)}, in namespaces of its own`, async (t) => {
    const { code, output } = await runIsolated(file, ['--test-reporter=spec']);
    assert.equal(code, 0, output);
    const passed = output.match(/^✔ .*/gm);
    assert.ok(passed, output);
    for (const line of passed) t.diagnostic(line);
  });
}

const hosts = [];

/** The kernel has no delay of its own here, so the link runs through a program. Returns the device on the switch. */
async function delayed(port, number, delayMs) {
  const [near, far, folder] = [`near${number}`, `far${number}`, join(scratch(), 'hub')];
  sh(`for tap in ${near} ${far}; do ip tuntap add $tap mode tap; ip link set $tap up; done
    ip link add join${number} up type bridge
    ip link set ${port} master join${number}; ip link set ${near} master join${number}`);
  start('vde_switch', ['--hub', '--tap', near, '--sock', folder], { keepsInput: true });
  await until(() => sh(`ls ${folder}/ctl 2>&1`));
  start('wirefilter', ['-v', `${folder}:tap://${far}`, '-d', delayMs], { keepsInput: true });
  await until(() => sh(`ip link show ${far}`).includes('LOWER_UP'));
  return far;
}

/**
 * Other hosts reach it at `address`. The test reaches it at `console`, over a second link that is never slow or cut.
 * `delayMs` is added in each direction.
 */
export async function addHost(name, { delayMs } = {}) {
  assert.ok(isIsolated());
  if (hosts.length === 0) sh('ip link add switch up type bridge');
  const number = hosts.length + 1;
  const [address, mac, ip] = [
    `10.77.0.${number}`,
    `02:00:00:00:00:${number.toString(16).padStart(2, '0')}`,
    `ip -n ${name}`,
  ];
  sh(`ip netns add ${name}; ${ip} link set lo up
    ip link add port${number} up type veth peer name eth0 address ${mac} netns ${name}
    ip link add console${number} up type veth peer name console netns ${name}
    ip address add 10.78.${number}.1/24 dev console${number}
    ${ip} address add ${address}/24 dev eth0; ${ip} link set eth0 up
    ${ip} address add 10.78.${number}.2/24 dev console; ${ip} link set console up`);
  // Without lookups of neighbours, a cut link gives no error: packets only vanish.
  for (const other of hosts)
    sh(
      `${ip} neigh add ${other.address} lladdr ${other.mac} dev eth0; ip -n ${other.name} neigh add ${address} lladdr ${mac} dev eth0`,
    );
  const plug = delayMs ? await delayed(`port${number}`, number, delayMs) : `port${number}`;
  const host = {
    ...{ name, address, mac, console: `10.78.${number}.2`, enter: ['nsenter', `--net=/run/netns/${name}`] },
    cut: () => sh(`ip link set ${plug} nomaster`),
    mend: () => sh(`ip link set ${plug} master switch`),
    /** In both directions, behind a queue of two seconds, as a home router has. */
    limit(mbit) {
      const shape = `root tbf rate ${mbit}mbit burst 16kb latency 2s`;
      sh(`tc qdisc replace dev port${number} ${shape}; tc -n ${name} qdisc replace dev eth0 ${shape}`);
    },
    /** Bytes on its link so far. */
    traffic() {
      const [{ stats64 }] = JSON.parse(sh(`${ip} -json -statistics link show eth0`));
      return { sent: stats64.tx.bytes, received: stats64.rx.bytes };
    },
  };
  hosts.push(host);
  host.mend();
  return host;
}
