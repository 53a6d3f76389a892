import type { Capability } from '../capability.ts';
import type { GuestCall } from '../guest-call.ts';

function provideSettings() {
  return ({ env }: { env: [string, string][] }): [string, string][] => env;
}

const store = {
  functions: {
    get: (call: GuestCall, key: string) => call.granted(provideSettings).find(([name]) => name === key)?.[1],
    getAll: (call: GuestCall) => call.granted(provideSettings),
  },
};

export const config = {
  providers: [provideSettings],
  interfaces: {
    'wasi:config/runtime@0.2.0-draft': store,
    'wasi:config/store@0.2.0-draft': store,
    'wasi:config/store@0.2.0-draft-2024-09-27': store,
    'wasi:config/store@0.2.0-rc.1': store,
  },
} satisfies Capability;
