// The module `cloudflare:workers`, which frameworks' adapters import.
import { link } from '../link.ts';

export const { env, waitUntil } = link.offered;

export class WorkerEntrypoint {
  protected readonly ctx: unknown;
  protected readonly env: unknown;

  constructor(ctx: unknown, env: unknown) {
    this.ctx = ctx;
    this.env = env;
  }
}
