import type { Capability } from '../capability.ts';
import type { IoError } from '../io/streams.ts';
import { Descriptor, DirectoryEntryStream } from './descriptor.ts';
import { provideFiles } from './view.ts';

export const filesystem = {
  providers: [provideFiles],
  interfaces: {
    'wasi:filesystem/types@0.2': {
      functions: { filesystemErrorCode: (_call, error: IoError) => error.fault.filesystem },
      resources: { Descriptor, DirectoryEntryStream },
      blocking: ['[method]descriptor.read'],
    },
    'wasi:filesystem/preopens@0.2': { functions: { getDirectories: (call) => [[new Descriptor(call, '/'), '/']] } },
  },
} satisfies Capability;
