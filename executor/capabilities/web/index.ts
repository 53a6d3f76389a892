import type { Capability } from '../capability.ts';
import { provideCryptoThreads, runCrypto } from './crypto.ts';
import { runIntl } from './intl.ts';
import { kv } from './kv.ts';

export const web = {
  providers: [provideCryptoThreads],
  interfaces: {
    'maki:web/types@0.1': {},
    'maki:web/crypto@0.1': { varies: true, functions: { run: runCrypto }, blocking: ['run'] },
    'maki:web/intl@0.1': { functions: { run: runIntl } },
    'maki:web/kv@0.1': { varies: true, functions: kv, blocking: Object.keys(kv) },
  },
} satisfies Capability;
