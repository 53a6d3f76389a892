import type { Capability } from '../capability.ts';
import { provideOutlets } from './outlets.ts';
import { queues } from './queues.ts';
import { sockets } from './sockets.ts';

export const events = {
  providers: [provideOutlets],
  interfaces: {
    'maki:events/types@0.1': {},
    'maki:events/queues@0.1': { varies: true, functions: queues, blocking: ['send', 'send-many'] },
    'maki:events/sockets@0.1': { varies: true, functions: sockets, blocking: Object.keys(sockets) },
  },
} satisfies Capability;
