import { CloakroomError } from '../../../shared/errors.js';
import type { DeviceCode, DevicePoll, ErrorBody } from '../../../shared/wire.js';
import { asCloakroomError, hasCode } from '../../base/errors.js';
import { CodeSpent, throwAsSpent } from '../../base/grant.js';
import type { Monitor } from '../../base/monitor.js';
import type { Store } from '../../config/extensions.js';
import type { Pairings } from '../../features/pairing/pairings.js';
import type { Providers } from '../../oauth/providers.js';
import type { DeviceAuthorization, NewGrant, Provider, ProviderLimits } from '../../oauth/types.js';
import type { Envelopes } from '../../sessions/envelope.js';
import { keyFor, randomId, type Ref, type Ticket } from '../../sessions/keys.js';
import { recordStoreOf } from '../../sessions/record-store.js';
import { Records } from '../../sessions/records.js';
import type { Sessions } from '../../sessions/sessions.js';
import { expiresIn } from '../access/status.js';
import type { RequestContext } from '../context.js';
import type { LogoutTimes } from '../logout/logout-times.js';
import type { Logouts } from '../logout/logouts.js';
import type { Revocations } from '../logout/revocations.js';
import type { SessionIssuer } from './session-issuer.js';

/** RFC 8628, 3.5. */
const SLOW_DOWN_SECONDS = 5;
const MAX_BACKOFF_SECONDS = 60;
/** How long an outcome stays after its code has expired, for a device that missed the reply. */
const OUTCOME_GRACE = 600_000;

/** A device login, kept in the store under a hash of a handle that only its browser has. */
interface DeviceLogin extends Omit<DeviceAuthorization, 'expiresIn'> {
  provider: string;
  /** Whether the code is one of ours, of which the provider knows nothing. */
  paired?: boolean;
  status: DevicePoll['status'];
  expiresAt: number;
  /** No instance asks the provider before this time. */
  nextPollAt: number;
  failures: number;
  /** When the provider was last known to have no answer yet. Any approval came after this. */
  pendingAt?: number;
  ticket?: Ticket;
  refusal?: ErrorBody;
}

/** What a browser brings to a device call. */
export interface DeviceContext extends RequestContext {
  handle?: string;
}

const refOf = (handle: string): Ref => ({ key: keyFor('device', handle) });

interface Parts {
  store: Store;
  envelopes: Envelopes;
  sessions: Sessions;
  providers: Providers;
  pairings: Pairings;
  signIns: SessionIssuer;
  logoutTimes: LogoutTimes;
  logouts: Logouts;
  revocations: Revocations;
  monitor: Monitor;
  limits: ProviderLimits;
}

/** Logins for a device with no keyboard, by a code that the user enters elsewhere. */
export class DeviceLogins {
  readonly #records: Records<DeviceLogin>;

  constructor(private readonly parts: Parts) {
    this.#records = new Records(
      recordStoreOf(parts.store),
      parts.envelopes,
      ({ expiresAt }) => expiresAt + OUTCOME_GRACE,
    );
  }

  /** RFC 8628, 3.1 and 3.2. A browser that has a login under way gets the same code again. */
  async start(
    provider: Provider,
    { handle, ticket, caller }: DeviceContext,
  ): Promise<{ handle: string; code: DeviceCode }> {
    const { sessions, pairings, monitor } = this.parts;
    const known = handle && (await this.#records.read(refOf(handle)))?.value;
    if (known && known.provider === provider.name) {
      const waiting = known.status === 'pending' && !known.refusal && known.expiresAt > Date.now();
      const uncollected = known.ticket && known.ticket.id !== ticket?.id;
      if (waiting || (uncollected && known.ticket && (await sessions.read(known.ticket)))) {
        return { handle, code: publicPart(known) };
      }
    }

    return monitor.track('login', provider.name, async () => {
      const paired = provider.deviceLogin === 'paired';
      const { expiresIn: lifetime, ...authorization } = await (paired
        ? pairings.open(provider, caller)
        : provider.startDevice(caller));
      const login: DeviceLogin = {
        ...authorization,
        provider: provider.name,
        ...(paired && { paired }),
        status: 'pending',
        expiresAt: after(lifetime),
        nextPollAt: paired ? 0 : after(authorization.interval),
        failures: 0,
        pendingAt: Date.now(),
      };
      const newHandle = randomId();
      await this.#records.create(refOf(newHandle), login);
      return { handle: newHandle, code: publicPart(login) };
    });
  }

  /** RFC 8628, 3.4 and 3.5. However often it is called, the provider is asked at its own pace. */
  async poll(device: DeviceContext): Promise<{ poll: DevicePoll; ticket?: Ticket }> {
    const login = device.handle ? await this.#advance(refOf(device.handle), device) : undefined;
    if (login?.refusal) throw new CloakroomError(login.refusal.error, login.refusal.message);

    const { status = 'expired', interval = SLOW_DOWN_SECONDS, ticket, expiresAt = 0 } = login ?? {};
    const lapsed = status === 'pending' && expiresAt <= Date.now();
    if (lapsed || (ticket && !(await this.parts.sessions.read(ticket)))) {
      return { poll: { status: 'expired', interval } };
    }
    const left = status === 'pending' ? expiresIn({ expiresAt }) : undefined;
    return { poll: { status, interval, expiresIn: left }, ticket };
  }

  /** Asks the provider if that is due, and if this call is the one that wins the turn. */
  async #advance(ref: Ref, device: DeviceContext): Promise<DeviceLogin | undefined> {
    const { pairings, limits, monitor } = this.parts;
    const known = (await this.#records.read(ref))?.value;
    if (!known) return undefined;
    // Looking costs a read, so a pairing needs no pace, and a turn only once it has an answer.
    if (known.paired && (await pairings.isWaiting(known.deviceCode))) return known;

    let won = false;
    const login = await this.#records.update(ref, (current) => {
      const now = Date.now();
      const inTime = current.paired || current.expiresAt > now;
      won = current.status === 'pending' && !current.refusal && inTime && current.nextPollAt <= now;
      // Until the answer is written, or for as long as that could take if this process dies.
      const turn = 2 * limits.providerTimeoutSeconds + current.interval;
      return won ? { ...current, nextPollAt: after(turn) } : current;
    });
    if (!login || !won) return login;

    let next: DeviceLogin;
    try {
      next = { ...login, ...(await this.#askProvider(login, device)), failures: 0 };
      next.nextPollAt = after(next.interval);
    } catch (error) {
      monitor.failed('login', login.provider, error);
      await this.#records.update(ref, () => afterFailure(login, error));
      throw error;
    }
    await this.#records.update(ref, () => next);
    return next;
  }

  async #askProvider(login: DeviceLogin, device: DeviceContext): Promise<Partial<DeviceLogin>> {
    const provider = this.parts.providers.pick(login.provider);
    const askedAt = Date.now();
    const answer = await (login.paired
      ? this.parts.pairings.collect(login.deviceCode, provider)
      : provider.pollDevice(login.deviceCode, device.caller));
    switch (answer.status) {
      case 'approved':
        return this.#signIn(login, provider, answer.grant, device);
      case 'slow_down':
        return { interval: Math.max(login.interval + SLOW_DOWN_SECONDS, answer.interval ?? 0) };
      default:
        return { status: answer.status, pendingAt: askedAt };
    }
  }

  /** Signs the device in, unless its user has been signed out everywhere since they approved. */
  async #signIn(
    { paired, pendingAt = 0 }: DeviceLogin,
    provider: Provider,
    arrived: NewGrant,
    device: DeviceContext,
  ): Promise<Partial<DeviceLogin>> {
    const { signIns, logoutTimes, logouts, revocations } = this.parts;
    const approvedAfter = paired ? arrived.tokens.obtainedAt : pendingAt;
    const isCancelled = (): Promise<boolean> => logoutTimes.since(approvedAfter, provider, arrived);
    if (await isCancelled()) {
      await revocations.revoke(provider.name, { ...arrived, parties: provider.registration });
      return { status: 'expired' };
    }
    const ticket = await signIns
      .signIn(provider, arrived, device, { approvedAfter })
      .catch(throwAsSpent);
    // A sign-out that came just now may have looked for sessions before this one existed.
    if (!(await isCancelled())) return { status: 'approved', ticket };
    await logouts.disconnect(ticket, { reason: 'host' });
    return { status: 'expired' };
  }
}

/** A provider that does not answer is asked less and less often. Any other failure is final. */
function afterFailure(login: DeviceLogin, error: unknown): DeviceLogin {
  // The code was spent on a login that could not be finished: only a new one will do.
  if (error instanceof CodeSpent || hasCode(error, 'store_unavailable'))
    return { ...login, status: 'expired' };
  if (!hasCode(error, 'provider_unavailable')) {
    const { code, message } = asCloakroomError(error);
    return { ...login, refusal: { error: code, message } };
  }
  const failures = login.failures + 1;
  const backoff = Math.min(login.interval * 2 ** failures, MAX_BACKOFF_SECONDS);
  const wait = Math.max(login.interval, backoff, error.retryAfter ?? 0);
  return { ...login, failures, nextPollAt: after(wait) };
}

function publicPart(login: DeviceLogin): DeviceCode {
  const { userCode, verificationUri, verificationUriComplete, interval } = login;
  const left = expiresIn(login) ?? 0;
  return { userCode, verificationUri, verificationUriComplete, expiresIn: left, interval };
}

function after(seconds: number): number {
  return Date.now() + seconds * 1000;
}
