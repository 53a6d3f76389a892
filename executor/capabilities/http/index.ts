import type { Capability } from '../capability.ts';
import type { IoError } from '../io/streams.ts';
import { provideReach } from '../network/reach.ts';
import { FutureTrailers, IncomingBody, OutgoingBody } from './bodies.ts';
import { provideConnections } from './connections.ts';
import { Fields } from './fields.ts';
import {
  IncomingRequest,
  IncomingResponse,
  OutgoingRequest,
  OutgoingResponse,
  RequestOptions,
  ResponseOutparam,
} from './messages.ts';
import { FutureIncomingResponse, handle } from './outgoing-handler.ts';

export const http = {
  providers: [provideConnections, provideReach],
  interfaces: {
    'wasi:http/types@0.2': {
      functions: { httpErrorCode: (_call, error: IoError) => error.fault.http },
      resources: {
        Fields,
        IncomingRequest,
        OutgoingRequest,
        RequestOptions,
        ResponseOutparam,
        IncomingResponse,
        IncomingBody,
        FutureTrailers,
        OutgoingResponse,
        OutgoingBody,
        FutureIncomingResponse,
      },
    },
    'wasi:http/outgoing-handler@0.2': { varies: true, functions: { handle } },
  },
} satisfies Capability;
