// Device Bound Session Credentials (w3c/webappsec-dbsc), as far as they are not about HTTP.
import type { JWK, JWTVerifyGetKey } from 'jose';
import { CloakroomError } from '../../../shared/errors.js';
import type { Store } from '../../config/extensions.js';
import type { RequestContext } from '../../flows/context.js';
import { Cipher } from '../../sessions/cipher.js';
import { keyFor, randomId, type Ref } from '../../sessions/keys.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { BindableSession, BindingCheck } from './check.js';

export const BINDING_ALGORITHMS = ['ES256', 'RS256'];
/** Time for a slow security chip, but little for malware to stock up on signatures. */
const CHALLENGE_LIFE = 60_000;
const KEY_PREFIX = 'session:';

/** Sealed, so that handing one out stores nothing. */
interface Challenge {
  for: 'registration' | 'renewal';
  key: string;
  at: number;
}

type Renewal =
  | { outcome: 'proven'; ref: Ref }
  | { outcome: 'challenged'; challenge: string }
  | { outcome: 'ended' };

interface Parts {
  secrets: string[];
  store: Store;
  sessions: Sessions;
  sessionCheck: BindingCheck;
}

/** Takes a browser's key after a sign-in, and its proofs from then on. */
export class Bindings {
  readonly #challenges: Cipher;

  constructor(private readonly parts: Parts) {
    this.#challenges = new Cipher(parts.secrets, 'challenge');
  }

  /** Gives false if the store cannot be read. */
  async isBound(ref: Ref): Promise<boolean> {
    const session = await this.parts.sessions.read(ref).catch(() => undefined);
    return session !== undefined && this.parts.sessionCheck.isBound(session);
  }

  /** Only a login's reply carries this. It is in no cookie, so a thief cannot register a key. */
  registrationChallenge({ key }: Ref): string {
    return this.#challenge('registration', key);
  }

  /**
   * A session takes one key, once. The challenge names the session, since a browser that comes
   * from the provider's site sends no cookie with this.
   */
  async register({ ticket, caller }: RequestContext, proof: string): Promise<Ref> {
    const { sessions, sessionCheck } = this.parts;
    const { EmbeddedJWK } = await import('jose');
    const signed = await verify(proof, EmbeddedJWK);
    const key = signed?.jwk;
    const named = key && this.#sessionOf(signed.challenge, 'registration');
    const before: BindableSession | undefined = named
      ? await sessions.update(named, (current: BindableSession): BindableSession =>
          current.binding ? current : { ...current, binding: { key, at: Date.now() } },
        )
      : ticket && (await sessions.read(ticket));
    if (named && before && !before.binding) return named;

    const ref = named ?? ticket;
    if (ref && before?.binding) sessionCheck.alert(ref, before, 'second_key', caller);
    throw new CloakroomError(
      'invalid_request',
      'This session has a key already, or that is no signature of the challenge from its sign-in.',
    );
  }

  /**
   * Finds the session by `id`, since a browser sends no ticket when another site's link sets this
   * off. It never changes the session, so a stranger's failed proof cannot harm its user.
   */
  async renew(
    { ticket, caller }: RequestContext,
    id: string,
    proof: string | undefined,
  ): Promise<Renewal> {
    const { store, sessions, sessionCheck } = this.parts;
    const ref = { key: KEY_PREFIX + id };
    // A browser that has gone on to another session must stop proving this one.
    if (ticket && ticket.key !== ref.key) return { outcome: 'ended' };
    const session: BindableSession | undefined = await sessions.read(ref);
    // A browser that is told of the end destroys its key, so an unreadable record is an error.
    if (!session && (await store.get(ref.key))) throw unreadable();
    if (!session?.binding) return { outcome: 'ended' };

    const signed = proof === undefined ? undefined : await verify(proof, session.binding.key);
    if (proof !== undefined && !signed) sessionCheck.alert(ref, session, 'bad_proof', caller);
    if (signed && this.#sessionOf(signed.challenge, 'renewal')?.key === ref.key) {
      const spent = keyFor('challenge', signed.challenge);
      if (await store.swap(spent, undefined, randomId(), 2 * CHALLENGE_LIFE))
        return { outcome: 'proven', ref };
      sessionCheck.alert(ref, session, 'replayed_proof', caller);
    }
    return { outcome: 'challenged', challenge: this.#challenge('renewal', ref.key) };
  }

  #challenge(purpose: Challenge['for'], key: string): string {
    return this.#challenges.seal({ for: purpose, key, at: Date.now() } satisfies Challenge);
  }

  /** The session that a challenge was made for, while it is fresh. */
  #sessionOf(text: string, purpose: Challenge['for']): Ref | undefined {
    const challenge = this.#challenges.open<Challenge>(text)?.value;
    const isGood = challenge?.for === purpose && Date.now() - challenge.at < CHALLENGE_LIFE;
    return isGood ? { key: challenge.key } : undefined;
  }
}

/** The id by which the browser knows a bound session. It is not a ticket, and gives no access. */
export function bindingIdOf({ key }: Ref): string {
  return key.slice(KEY_PREFIX.length);
}

function unreadable(): CloakroomError {
  return new CloakroomError(
    'store_unavailable',
    'This instance cannot open the session. It may lack one of the secrets that the others have.',
  );
}

async function verify(
  proof: string,
  key: JWK | JWTVerifyGetKey,
): Promise<{ challenge: string; jwk?: JWK } | undefined> {
  const { jwtVerify } = await import('jose');
  try {
    const options = { typ: 'dbsc+jwt', algorithms: BINDING_ALGORITHMS };
    // jose freezes a JWK that it is given, and this one is a cached record's.
    const { payload, protectedHeader } = await (typeof key === 'function'
      ? jwtVerify(proof, key, options)
      : jwtVerify(proof, { ...key }, options));
    const { kty, crv, x, y, n, e } = protectedHeader.jwk ?? {};
    const jwk = kty ? { kty, crv, x, y, n, e } : undefined;
    return typeof payload.jti === 'string' ? { challenge: payload.jti, jwk } : undefined;
  } catch {
    return undefined;
  }
}
