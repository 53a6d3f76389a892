const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const RECORD_HEAD_BYTES = 5;
/** The message's type and length, the version, and the client's random bytes. */
const FIXED_BYTES = 4 + 2 + 32;
const SERVER_NAME = 0;
const ALPN = 16;

export interface ClientHello {
  serverName: string | undefined;
  /** The protocols that the client offers by ALPN. */
  protocols: string[];
}

/**
 * Reads a TLS connection's first bytes. Undefined unless their first record is a whole ClientHello. It only chooses a
 * listener, which then parses every byte itself.
 */
export function readClientHello(bytes: Buffer): ClientHello | undefined {
  if (bytes[0] !== HANDSHAKE_RECORD || bytes[RECORD_HEAD_BYTES] !== CLIENT_HELLO) return undefined;
  const end = RECORD_HEAD_BYTES + bytes.readUInt16BE(3);
  if (end > bytes.length) return undefined;
  /** The end of a field that begins with its length. Infinity if that is beyond `limit`. */
  const after = (at: number, lengthBytes: 1 | 2, limit = end): number => {
    const next = at + lengthBytes <= limit ? at + lengthBytes + bytes.readUIntBE(at, lengthBytes) : Infinity;
    return next <= limit ? next : Infinity;
  };
  // The session's id, the ciphers and the compression methods come first.
  const extensions = after(after(after(RECORD_HEAD_BYTES + FIXED_BYTES, 1), 2), 1);
  if (after(extensions, 2) !== end) return undefined;
  const hello: ClientHello = { serverName: undefined, protocols: [] };
  for (let at = extensions + 2; at < end; ) {
    const next = after(at + 2, 2);
    if (next === Infinity) return undefined;
    // Both extensions hold a list, after their type, their length and the list's length.
    const [type, list] = [bytes.readUInt16BE(at), at + 6];
    if (type === SERVER_NAME && after(list + 1, 2, next) === next)
      hello.serverName = bytes.toString('latin1', list + 3, next);
    for (let item = list; type === ALPN && item < next; item = after(item, 1, next))
      hello.protocols.push(bytes.toString('latin1', item + 1, Math.min(after(item, 1, next), next)));
    at = next;
  }
  return hello;
}
