// RFC 9449. openid-client makes the proofs for the provider. This file makes the proofs for APIs,
// because the proxy streams its calls and cannot go through the library's `fetch`.
import { createHash, randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair, importJWK, SignJWT, type CryptoKey, type JWK } from 'jose';
import * as oidc from 'openid-client';
import type { Credential } from '../types.js';

const ALGORITHM = 'ES256';

export async function createDpopKey(): Promise<JWK> {
  return exportJWK((await generateKeyPair(ALGORITHM, { extractable: true })).privateKey);
}

export async function dpopOptions(
  client: oidc.Configuration,
  key: JWK | undefined,
): Promise<oidc.DPoPOptions> {
  if (!key) return {};
  const privateKey = (await importJWK(key, ALGORITHM)) as CryptoKey;
  const publicKey = (await importJWK(publicPart(key), ALGORITHM)) as CryptoKey;
  return { DPoP: oidc.getDPoPHandle(client, { privateKey, publicKey }) };
}

/** `nonces` holds the latest DPoP nonce from each API, by origin. */
export async function dpopCredential(
  accessToken: string,
  key: JWK,
  call: { method: string; url: string },
  nonces: Map<string, string>,
): Promise<Credential> {
  const { origin, pathname } = new URL(call.url);
  const nonce = nonces.get(origin);
  const proof = await new SignJWT({
    jti: randomUUID(),
    htm: call.method,
    htu: origin + pathname,
    ath: createHash('sha256').update(accessToken).digest('base64url'),
    nonce,
  })
    .setProtectedHeader({ alg: ALGORITHM, typ: 'dpop+jwt', jwk: publicPart(key) })
    .setIssuedAt()
    .sign(await importJWK(key, ALGORITHM));

  return {
    headers: { authorization: `DPoP ${accessToken}`, dpop: proof },
    onUnauthorized({ 'dpop-nonce': offered, 'www-authenticate': challenge }) {
      if (typeof offered !== 'string') return false;
      nonces.set(origin, offered);
      return String(challenge).includes('use_dpop_nonce');
    },
  };
}

function publicPart({ kty, crv, x, y }: JWK): JWK {
  return { kty, crv, x, y };
}
