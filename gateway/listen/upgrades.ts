import type { TemplatedApp } from 'uWebSockets.js';
import type { Server } from 'node:net';
import type { Exchange, Observer } from '../http/exchange.ts';

export interface UpgradeRoute {
  observer: Observer;
  handle(exchange: Exchange): void;
  secure: boolean;
}

export interface UpgradeCode {
  upgradeOnUws(app: TemplatedApp, route: UpgradeRoute & { mended: boolean }, onClose: () => void): void;
  upgradeOnNode(server: Server, route: UpgradeRoute): void;
}

/** Teaches the listeners WebSockets once a release needs them. Until then, a handshake is a request like any other. */
export class Upgrades {
  /** Called when a WebSocket of uWebSockets.js closes, which its `filter` does not tell. */
  onUwsClose = (): void => {};
  readonly #apps: [TemplatedApp, UpgradeRoute & { mended: boolean }][] = [];
  readonly #servers: [Server, UpgradeRoute][] = [];
  #code: UpgradeCode | undefined;

  addApp(app: TemplatedApp, route: UpgradeRoute & { mended: boolean }): void {
    this.#apps.push([app, route]);
    this.#teach();
  }

  addServer(server: Server, route: UpgradeRoute): void {
    this.#servers.push([server, route]);
    this.#teach();
  }

  enable(code: UpgradeCode): void {
    this.#code = code;
    this.#teach();
  }

  #teach(): void {
    if (!this.#code) return;
    const { upgradeOnUws, upgradeOnNode } = this.#code;
    for (const [app, route] of this.#apps.splice(0)) upgradeOnUws(app, route, () => this.onUwsClose());
    for (const [server, route] of this.#servers.splice(0)) upgradeOnNode(server, route);
  }
}
