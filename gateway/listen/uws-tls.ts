import type { TemplatedApp } from 'uWebSockets.js';
import { closeSync, writeFileSync } from 'node:fs';
import { MAX_UWS_CERTIFICATES } from '../../config/limits.ts';
import type { StoredCertificate } from '../../sync/certificates.ts';
import type { Libc } from '../../system/libc.ts';
import type { Uws } from './load-uws.ts';

const MFD_CLOEXEC = 1;
/** For TLS 1.2. Like Node, it leaves out the weak ones. */
const CIPHERS = 'ALL:!3DES:!PSK';
/** Long enough for a distant client to finish its handshake. */
const HANDSHAKE_MS = 1_000;

/**
 * An app of uWebSockets.js for each certificate in use. A new certificate gets a new app, and open connections stay with
 * their old one. The library's own SNI would free what those connections still use.
 */
export class SecureApps {
  readonly #uws: Uws;
  readonly #libc: Libc;
  readonly #prepare: (app: TemplatedApp) => TemplatedApp;
  readonly #onRefused: (reason: string) => void;
  readonly #apps = new WeakMap<StoredCertificate, TemplatedApp | undefined>();
  /** The library never frees an app. */
  #count = 0;
  #turning: NodeJS.Timeout | undefined;
  #turnUntil = 0;

  constructor(uws: Uws, libc: Libc, prepare: (app: TemplatedApp) => TemplatedApp, onRefused: (reason: string) => void) {
    this.#uws = uws;
    this.#libc = libc;
    this.#prepare = prepare;
    this.#onRefused = onRefused;
  }

  /** The app for a connection that is about to be handed over. Undefined if the library cannot serve this certificate. */
  of(certificate: StoredCertificate): TemplatedApp | undefined {
    if (!this.#apps.has(certificate)) this.#apps.set(certificate, this.#create(certificate));
    this.#keepLoopTurning();
    return this.#apps.get(certificate);
  }

  /** The library goes on with five handshakes in a turn of the event loop. It puts the others off, but asks for no next turn. */
  #keepLoopTurning(): void {
    this.#turnUntil = performance.now() + HANDSHAKE_MS;
    this.#turning ??= setInterval(() => {
      if (performance.now() < this.#turnUntil) return;
      clearInterval(this.#turning);
      this.#turning = undefined;
    }, 1).unref();
  }

  /** The library takes only file names, so the key goes into a nameless file in memory. */
  #create({ name, chain, key }: StoredCertificate): TemplatedApp | undefined {
    if (++this.#count > MAX_UWS_CERTIFICATES)
      return void this.#onRefused(`uWebSockets.js holds its limit of ${MAX_UWS_CERTIFICATES} certificates`);
    const file = this.#libc.memfdCreate('maki-certificate', MFD_CLOEXEC);
    const path = `/proc/self/fd/${file}`;
    try {
      writeFileSync(file, `${chain}\n${key}`);
      return this.#prepare(this.#uws.SSLApp({ cert_file_name: path, key_file_name: path, ssl_ciphers: CIPHERS }));
    } catch {
      return void this.#onRefused(`uWebSockets.js cannot load the certificate for ${name}`);
    } finally {
      if (file >= 0) closeSync(file);
    }
  }
}
