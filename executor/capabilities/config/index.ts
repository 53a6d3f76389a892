import type { Capability, GuestCall } from '../capability.ts';

const store = {
  functions: {
    get: (call: GuestCall, key: string) => call.grants.settings.find(([name]) => name === key)?.[1],
    getAll: (call: GuestCall) => call.grants.settings,
  },
};

export const config: Capability = {
  'wasi:config/runtime@0.2.0-draft': store,
  'wasi:config/store@0.2.0-draft': store,
  'wasi:config/store@0.2.0-draft-2024-09-27': store,
  'wasi:config/store@0.2.0-rc.1': store,
};
