import type { Capability } from '../capability.ts';
import { provideReach } from '../network/reach.ts';
import { ResolveAddressStream, resolveAddresses } from './ip-name-lookup.ts';
import { NetworkHandle } from './network.ts';
import { TcpSocket } from './tcp.ts';
import { IncomingDatagramStream, OutgoingDatagramStream, UdpSocket } from './udp.ts';

export const sockets = {
  providers: [provideReach],
  interfaces: {
    'wasi:sockets/network@0.2': { resources: { Network: NetworkHandle } },
    'wasi:sockets/instance-network@0.2': { functions: { instanceNetwork: (call) => new NetworkHandle(call) } },
    'wasi:sockets/ip-name-lookup@0.2': {
      varies: true,
      functions: { resolveAddresses },
      resources: { ResolveAddressStream },
    },
    'wasi:sockets/tcp@0.2': { resources: { TcpSocket } },
    'wasi:sockets/tcp-create-socket@0.2': {
      varies: true,
      functions: { createTcpSocket: (call, family) => new TcpSocket(call, family) },
    },
    'wasi:sockets/udp@0.2': { resources: { UdpSocket, IncomingDatagramStream, OutgoingDatagramStream } },
    'wasi:sockets/udp-create-socket@0.2': {
      varies: true,
      functions: { createUdpSocket: (call, family) => new UdpSocket(call, family) },
    },
  },
} satisfies Capability;
