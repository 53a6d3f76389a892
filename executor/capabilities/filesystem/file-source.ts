import { MAX_READ_BYTES } from '../../../config/limits.ts';
import type { GuestCall } from '../guest-call.ts';
import { type ByteSource, NO_BYTES, type StreamEnd } from '../io/streams.ts';
import type { ViewFile } from './view.ts';
import { provideFiles } from './view.ts';

/** Reads a file from an offset on, one piece ahead of the guest. */
export class FileSource implements ByteSource {
  readonly #call: GuestCall;
  readonly #file: ViewFile;
  #offset: number;
  #ready: Uint8Array = NO_BYTES;
  #loading = false;
  #end: StreamEnd | undefined;

  constructor(call: GuestCall, file: ViewFile, offset: number) {
    this.#call = call;
    this.#file = file;
    this.#offset = offset;
  }

  isReady(): boolean {
    if (this.#ready.length === 0 && !this.#loading && !this.#end) this.#load();
    return this.#ready.length > 0 || this.#end !== undefined;
  }

  read(maxBytes: number): Uint8Array | StreamEnd {
    if (this.isReady() && this.#end) return this.#end;
    const bytes = this.#ready.subarray(0, maxBytes);
    this.#ready = this.#ready.subarray(bytes.length);
    this.#call.refund(bytes.length);
    return bytes;
  }

  /** Gives back what was read ahead. */
  close(): void {
    this.#call.refund(this.#ready.length);
    this.#ready = NO_BYTES;
    this.#end = 'closed';
  }

  #load(): void {
    const length = Math.min(MAX_READ_BYTES, this.#file.size - this.#offset);
    if (length <= 0) {
      this.#end = 'closed';
      return;
    }
    this.#call.charge(length);
    const piece = this.#call.granted(provideFiles).read(this.#file, this.#offset, length);
    this.#offset += length;
    if (!(piece instanceof Promise)) {
      this.#ready = piece;
      return;
    }
    this.#loading = true;
    piece
      .then(
        (bytes) => {
          if (this.#end) this.#call.refund(length);
          else this.#ready = bytes;
        },
        () => {
          // The run now depends on more than its input.
          this.#call.varied = true;
          this.#end = { message: 'the file could not be read', filesystem: 'io' };
        },
      )
      .then(() => {
        this.#loading = false;
        this.#call.wake();
      });
  }
}
