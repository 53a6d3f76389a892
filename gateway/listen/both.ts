import type { TemplatedApp } from 'uWebSockets.js';
import type { Server, Socket } from 'node:net';
import { MAX_HEADER_BYTES } from '../../config/limits.ts';
import type { Account } from '../../ledger/ledger.ts';
import type { Libc } from '../../system/libc.ts';
import { clientKey } from '../traffic/addresses.ts';
import { AdoptedConnections } from './adopted.ts';
import { interceptConnections } from './intercept.ts';
import type { Listener, ListenOptions } from './listener.ts';
import { listenOn, type NodeServer } from './node.ts';

const IPPROTO_TCP = 6;
const TCP_DEFER_ACCEPT = 9;
const MSG_PEEK = 0x2;
const MSG_DONTWAIT = 0x40;
const F_DUPFD_CLOEXEC = 1030;
/** A client that is silent for this long is accepted all the same, and goes to node:http. */
const SILENT_SECONDS = 1;

function descriptorOf(owner: Server | Socket): number {
  return (owner as unknown as { _handle?: { fd: number } })._handle?.fd ?? -1;
}

/**
 * uWebSockets.js refuses HTTP/2, HTTP/1.0, absolute-form targets and pipelined calls. So Node accepts each connection,
 * and looks at its first bytes without taking them. It hands over those that uWebSockets.js can serve.
 */
export class Handover {
  readonly #libc: Libc;
  readonly #first = Buffer.alloc(2 * MAX_HEADER_BYTES);
  /** For both ports, as an address has one cap. */
  readonly #adopted = new AdoptedConnections();

  constructor(libc: Libc) {
    this.#libc = libc;
  }

  /** Every app that takes connections must pass through here first. */
  watch(app: TemplatedApp, { addresses, upgrades }: ListenOptions): TemplatedApp {
    if (upgrades) upgrades.onUwsClose = () => this.#adopted.noteClose();
    const onChange = (_response: unknown, connections: unknown): void =>
      void (connections === -1 && this.#adopted.noteClose());
    if (addresses) app.filter(onChange);
    return app;
  }

  /** Node keeps a connection for whose first bytes `appFor` gives no app. */
  async listen(
    node: NodeServer,
    options: ListenOptions,
    appFor: (first: Buffer) => TemplatedApp | undefined,
  ): Promise<Listener> {
    const [libc, first, { addresses }] = [this.#libc, this.#first, options];
    const server = Object.assign(node.server, { pauseOnConnect: true });
    const admit = (peer: string): Account | undefined => {
      const account = addresses?.admitConnection(peer);
      if (account) return account;
      this.#adopted.settle(clientKey(peer));
      return addresses?.admitConnection(peer);
    };
    interceptConnections(server, addresses && admit, (socket, account) => {
      const descriptor = descriptorOf(socket);
      const length = libc.recv(descriptor, first, first.length, MSG_PEEK | MSG_DONTWAIT);
      const app = appFor(first.subarray(0, Math.max(0, length)));
      const copy = app ? libc.fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
      if (copy < 0) return false;
      if (account) this.#adopted.add(copy, account);
      // The typings lack this method.
      (app as unknown as { adoptSocket(descriptor: number): void }).adoptSocket(copy);
      socket.destroy();
      return true;
    });
    const listener = await listenOn(node, options);
    // With this, a connection is accepted only once its first bytes are there.
    libc.setsockopt(descriptorOf(server), IPPROTO_TCP, TCP_DEFER_ACCEPT, Int32Array.of(SILENT_SECONDS), 4);
    return { ...listener, kind: 'uWebSockets.js' };
  }
}
