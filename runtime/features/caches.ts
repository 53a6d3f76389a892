// A cache may drop anything at any time, and this one keeps nothing. Gateways cache responses by their headers.
import { define } from '../define.ts';

const cache = { match: async () => undefined, put: async () => undefined, delete: async () => false };

define(globalThis, { caches: { default: cache, open: async () => cache } });
