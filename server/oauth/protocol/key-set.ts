import {
  createLocalJWKSet,
  errors,
  jwtVerify,
  type JSONWebKeySet,
  type JWTPayload,
  type JWTVerifyOptions,
} from 'jose';
import { CloakroomError } from '../../../shared/errors.js';
import { Cached } from '../../base/cached.js';
import { refusalIn } from '../dialects/refusal.js';
import type { Send } from '../transport.js';

const MAX_AGE_SECONDS = 600;
const COOLDOWN_MS = 5000;

type Keys = ReturnType<typeof createLocalJWKSet>;

/**
 * A provider's signing keys. jose's remote key set has a cooldown after every fetch, which fails
 * logins just after a key rotation. This class cools down only after a fetch that did not help.
 */
export class KeySet {
  readonly #keys: Cached<Keys>;
  /** Kept for each kind of token, so that forged logout tokens cannot hold up logins. */
  readonly #missedAt = new Map<string, number>();

  constructor(label: string, address: () => Promise<string>, send: Send) {
    this.#keys = new Cached(async () => {
      const reply = await send({ label, url: await address() });
      const refusal = refusalIn(reply, { label, endpoint: 'jwks', secrets: [] });
      if (refusal) throw refusal;
      try {
        return createLocalJWKSet(reply.body as JSONWebKeySet);
      } catch {
        throw new CloakroomError(
          'provider_error',
          `${label} is not a JSON Web Key Set. Check "endpoints.jwks".`,
        );
      }
    });
  }

  async verify(kind: string, token: string, options: JWTVerifyOptions): Promise<JWTPayload> {
    const known = this.#keys.value;
    try {
      // Keys are fetched only once the token has proved well formed.
      return await verifyWith(async (...args) => (await this.#current())(...args), token, options);
    } catch (error) {
      const coolingDown = Date.now() - (this.#missedAt.get(kind) ?? 0) < COOLDOWN_MS;
      if (!known || !isUnknownKey(error) || coolingDown) throw error;
    }
    try {
      return await verifyWith(await this.#keys.reload(), token, options);
    } catch (error) {
      if (isUnknownKey(error)) this.#missedAt.set(kind, Date.now());
      throw error;
    }
  }

  /** Stale keys are used only while the set cannot be fetched, so a withdrawn key stops working. */
  async #current(): Promise<Keys> {
    const { value, loadedAt } = this.#keys;
    if (!value) return this.#keys.reload();
    if (Date.now() - loadedAt < MAX_AGE_SECONDS * 1000) return value;
    return this.#keys.reload().catch(() => value);
  }
}

async function verifyWith(
  keys: (...args: Parameters<Keys>) => ReturnType<Keys>,
  token: string,
  options: JWTVerifyOptions,
): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // The token names no key, so each is tried.
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (failure) {
        if (!isUnknownKey(failure)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function isUnknownKey(error: unknown): boolean {
  return (
    error instanceof errors.JWKSNoMatchingKey ||
    error instanceof errors.JWSSignatureVerificationFailed
  );
}
