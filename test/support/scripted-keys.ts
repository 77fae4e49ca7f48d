import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';

export type SigningKey = ReturnType<typeof createSigningKey>;

const encode = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');

/** Signs without jose, so that the code under test is not checked against its own library. */
export function createSigningKey() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const kid = randomUUID();
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, use: 'sig', alg: 'RS256' },
    sign(claims: object, header: object = {}) {
      const input = `${encode({ alg: 'RS256', kid, ...header })}.${encode(claims)}`;
      return `${input}.${sign('sha256', Buffer.from(input), privateKey).toString('base64url')}`;
    },
  };
}

let first: SigningKey | undefined;

/** RSA keys are slow to make, so every provider in a test file starts with the same one. */
export const sharedSigningKey = () => (first ??= createSigningKey());
