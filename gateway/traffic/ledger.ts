import {
  MAX_PENDING_CALLS,
  MAX_PENDING_CALLS_PER_DOMAIN,
  MAX_SOCKET_BYTES,
  MAX_SOCKET_BYTES_PER_DOMAIN,
  MAX_WEBSOCKETS,
  MAX_WEBSOCKETS_PER_DOMAIN,
  MIB,
} from '../../config/limits.ts';
import type { GatewaySettings } from '../../config/settings.ts';
import { Ledger, UNIT } from '../../ledger/ledger.ts';

/** For connections and requests, a client's address stands where the ledger otherwise has a domain. */
export function createGatewayLedger(settings: GatewaySettings): Ledger {
  const bufferBytes = Math.ceil(Math.max(settings.uploadBufferMb / settings.count, settings.maxBodyMb) * MIB);
  return new Ledger({
    [UNIT.calls]: { process: MAX_PENDING_CALLS, domain: MAX_PENDING_CALLS_PER_DOMAIN },
    // One body may be as large as all of the buffer. `Buffers` takes room back from a domain when another needs it.
    [UNIT.bufferBytes]: { process: bufferBytes, domain: bufferBytes },
    [UNIT.connections]: { process: Infinity, domain: settings.maxConnectionsPerAddress },
    [UNIT.requests]: { process: Infinity, domain: settings.maxRequestsPerAddress },
    [UNIT.sockets]: { process: MAX_WEBSOCKETS, domain: MAX_WEBSOCKETS_PER_DOMAIN },
    [UNIT.socketBytes]: { process: MAX_SOCKET_BYTES, domain: MAX_SOCKET_BYTES_PER_DOMAIN },
    [UNIT.unsentBytes]: { process: MAX_SOCKET_BYTES, domain: MAX_SOCKET_BYTES_PER_DOMAIN },
  });
}
