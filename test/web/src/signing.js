// Like platform.js, for WebCrypto.
import * as jose from 'jose';

const bytes = (text) => new TextEncoder().encode(text);
const hex = (buffer) => Array.from(new Uint8Array(buffer), (byte) => byte.toString(16).padStart(2, '0')).join('');
const nameOf = (error) => `throws ${error.name}`;
const { subtle } = crypto;

/** Checks the caller's token, and gives one of its own with the key that checks it. */
export async function exchangeTokens({ alg, token, jwk }) {
  const { payload } = await jose.jwtVerify(token, await jose.importJWK(jwk, alg));
  const { publicKey, privateKey } = await jose.generateKeyPair(alg);
  return {
    token: await new jose.SignJWT({ saw: payload.sub }).setProtectedHeader({ alg }).sign(privateKey),
    jwk: await jose.exportJWK(publicKey),
  };
}

export const signing = {
  async derived() {
    const base = (name) => subtle.importKey('raw', bytes('word'), name, false, ['deriveBits', 'deriveKey']);
    const pbkdf2 = { name: 'PBKDF2', hash: 'SHA-256', salt: bytes('salt'), iterations: 1_000 };
    const key = await subtle.deriveKey(pbkdf2, await base('PBKDF2'), { name: 'AES-GCM', length: 256 }, false, [
      'encrypt',
      'decrypt',
    ]);
    const gcm = { name: 'AES-GCM', iv: new Uint8Array(12), additionalData: bytes('more') };
    const sealed = await subtle.encrypt(gcm, key, bytes('secret'));
    return [
      hex(
        await subtle.deriveBits(
          { name: 'HKDF', hash: 'SHA-384', salt: bytes('s'), info: bytes('i') },
          await base('HKDF'),
          128,
        ),
      ),
      hex(sealed),
      hex(await subtle.decrypt(gcm, key, sealed)),
      await subtle.decrypt(gcm, key, sealed.slice(1)).catch(nameOf),
      await subtle.exportKey('raw', key).catch(nameOf),
      await subtle.sign('HMAC', key, sealed).catch(nameOf),
      [key instanceof CryptoKey, key.type, key.extractable, key.algorithm.length],
    ];
  },
  async agreed() {
    const pair = () => subtle.generateKey({ name: 'ECDH', namedCurve: 'P-256' }, false, ['deriveBits']);
    const [a, b] = [await pair(), await pair()];
    const secret = async (own, other) =>
      hex(await subtle.deriveBits({ name: 'ECDH', public: other.publicKey }, own.privateKey, 256));
    return [(await secret(a, b)) === (await secret(b, a)), (await secret(a, b)).length];
  },
  async encrypted() {
    const key = await jose.generateSecret('A256KW');
    const sealed = await new jose.EncryptJWT({ a: 1 })
      .setProtectedHeader({ alg: 'A256KW', enc: 'A256GCM' })
      .encrypt(key);
    return (await jose.jwtDecrypt(sealed, key)).payload;
  },
};
