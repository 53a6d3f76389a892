import type { Capability } from '../capability.ts';
import { Pollable, poll } from './poll.ts';
import { InputStream, IoError, OutputStream } from './streams.ts';

export const io = {
  interfaces: {
    'wasi:io/error@0.2': { resources: { Error: IoError } },
    'wasi:io/poll@0.2': { functions: { poll }, resources: { Pollable }, blocking: ['poll', '[method]pollable.block'] },
    'wasi:io/streams@0.2': {
      resources: { InputStream, OutputStream },
      blocking: [
        '[method]input-stream.blocking-read',
        '[method]input-stream.blocking-skip',
        '[method]output-stream.blocking-write-and-flush',
        '[method]output-stream.blocking-flush',
        '[method]output-stream.blocking-write-zeroes-and-flush',
        '[method]output-stream.blocking-splice',
      ],
    },
  },
} satisfies Capability;
