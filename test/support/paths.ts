import { delimiter, join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');

/** Prepared components are shared between test runs, as preparing them is slow. */
export const SHARED_CACHE = join(ROOT, '.cache');

export const guestFile = (name) => join(ROOT, 'test/guests/.cache', `${name}.wasm`);

/** Also has the programs that .ci/install-toolchains installs, and Debian's servers. */
export const TOOLS_PATH = [join(SHARED_CACHE, 'tools/bin'), process.env.PATH, '/usr/sbin'].join(delimiter);
