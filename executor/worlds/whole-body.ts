import { Inflow } from '../capabilities/io/inflow.ts';
import type { RequestBody } from './world.ts';

/** A request body that is all here. */
export class WholeBody implements RequestBody {
  readonly #bytes: Uint8Array | undefined;

  constructor(bytes: Uint8Array | undefined) {
    this.#bytes = bytes;
  }

  collect(): undefined {}

  bytes(): Uint8Array | undefined {
    return this.#bytes;
  }

  stream(wake: () => void): Inflow {
    const inflow = new Inflow(wake);
    if (this.#bytes) inflow.push(this.#bytes);
    inflow.finish();
    return inflow;
  }
}
