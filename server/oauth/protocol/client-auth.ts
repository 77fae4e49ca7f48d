import { createHash } from 'node:crypto';
import { importJWK, SignJWT, type CryptoKey } from 'jose';
import * as oidc from 'openid-client';
import { formEncode } from '../../base/data.js';
import { readCertificate, readKey } from '../../config/private-key.js';
import type { Setup } from '../../config/setup.js';
import type { ClientAuthMethod } from '../../presets/dialect.js';

/** Each call signs a new secret, so its lifetime only has to cover clock skew. */
const SIGNED_SECRET_LIFE = '1h';

export function clientAuth(method: ClientAuthMethod, setup: Setup, url: string): oidc.ClientAuth {
  const { clientId = '', clientSecret = '', dialect } = setup;
  if (method === 'private_key_jwt') return privateKeyJwt(setup, url);
  if (method === 'none' || !(clientSecret || dialect.signedSecret)) return oidc.None();

  return async (server, _client, body, headers) => {
    const secret = dialect.signedSecret
      ? await signSecret(setup, dialect.signedSecret.iss, audienceOf(setup, server, url))
      : clientSecret;
    if (method === 'body') {
      body.set('client_id', clientId);
      body.set('client_secret', secret);
      return;
    }
    // RFC 6749, 2.3.1. openid-client also escapes "-", "_" and ".". Form encoding does not require
    // that, and it would break most ids and secrets at the many servers that never decode them.
    const pair = [clientId, secret].map((part) => (method === 'basic' ? formEncode(part) : part));
    headers.set('authorization', `Basic ${Buffer.from(pair.join(':')).toString('base64')}`);
  };
}

function privateKeyJwt(setup: Setup, url: string): oidc.ClientAuth {
  return async (server, ...request) => {
    const { key, kid } = await signingKey(setup);
    const sign = oidc.PrivateKeyJwt(
      { key, kid },
      {
        [oidc.modifyAssertion]: (header, claims) => {
          Object.assign(header, thumbprints(setup));
          claims.aud = audienceOf(setup, server, url);
        },
      },
    );
    await Promise.resolve(sign(server, ...request));
  };
}

async function signSecret(setup: Setup, iss: string, aud: string): Promise<string> {
  const { key, alg = '', kid } = await signingKey(setup);
  return new SignJWT({ iss, sub: setup.clientId, aud })
    .setProtectedHeader({ alg, kid })
    .setIssuedAt()
    .setExpirationTime(SIGNED_SECRET_LIFE)
    .sign(key);
}

async function signingKey({
  privateKey = '',
  keyId,
}: Setup): Promise<{ key: CryptoKey; alg?: string; kid?: string }> {
  const { jwk, alg, kid } = readKey(privateKey);
  return { key: (await importJWK(jwk, alg)) as CryptoKey, alg, kid: keyId ?? kid };
}

function audienceOf({ issuer, dialect }: Setup, server: oidc.ServerMetadata, url: string): string {
  if (dialect.assertionAudience === 'endpoint') return url;
  return issuer ? server.issuer : (server.token_endpoint ?? url);
}

/** RFC 7515, 4.1.7 and 4.1.8. */
function thumbprints({ certificate }: Setup): Record<string, string> {
  const der = certificate && readCertificate(certificate)?.raw;
  if (!der) return {};
  const digest = (algorithm: string): string =>
    createHash(algorithm).update(der).digest('base64url');
  return { typ: 'JWT', x5t: digest('sha1'), 'x5t#S256': digest('sha256') };
}
