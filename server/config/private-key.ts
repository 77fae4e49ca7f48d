import { createPrivateKey, X509Certificate, type JsonWebKey, type KeyObject } from 'node:crypto';
import { asText, own, type Json } from '../base/data.js';

const CURVE_ALGORITHMS = {
  'P-256': 'ES256',
  'P-384': 'ES384',
  'P-521': 'ES512',
  Ed25519: 'Ed25519',
};

/** Parses a client's private key from PEM or a JWK. Throws if it is not a private key. */
export function readKey(source: string | Json): { jwk: JsonWebKey; alg?: string; kid?: string } {
  // An environment variable holds a JWK as text, and often a PEM with its line breaks escaped.
  const given =
    typeof source === 'string' && /^\s*\{/.test(source) ? (JSON.parse(source) as Json) : source;
  const key: KeyObject =
    typeof given === 'string'
      ? createPrivateKey(given.replaceAll('\\n', '\n'))
      : createPrivateKey({ key: given as JsonWebKey, format: 'jwk' });
  const jwk = key.export({ format: 'jwk' });
  const { alg, kid } = typeof given === 'string' ? ({} as Json) : given;
  const rsa = typeof alg === 'string' && /^[RP]S(256|384|512)$/.test(alg) ? alg : 'RS256';
  return {
    jwk,
    alg: jwk.kty === 'RSA' ? rsa : own(CURVE_ALGORITHMS, jwk.crv ?? ''),
    kid: asText(kid),
  };
}

export function isPrivateKey(source: string | Json): boolean {
  try {
    return readKey(source).alg !== undefined;
  } catch {
    return false;
  }
}

export function readCertificate(pem: string): X509Certificate | undefined {
  try {
    return new X509Certificate(pem.replaceAll('\\n', '\n'));
  } catch {
    return undefined;
  }
}

/** False only if both can be parsed and the certificate belongs to another key. */
export function mayCertify(pem: string, source: string | Json): boolean {
  if (!isPrivateKey(source)) return true;
  const key = createPrivateKey({ key: readKey(source).jwk, format: 'jwk' });
  return readCertificate(pem)?.checkPrivateKey(key) ?? true;
}
