import { randomInt } from 'node:crypto';
import { withDeadline } from '../../base/deadline.js';
import { asCloakroomError, hasCode } from '../../base/errors.js';
import type { Tokens } from '../../base/grant.js';
import type { Monitor } from '../../base/monitor.js';
import { isWorkerd } from '../../base/runtime.js';
import { Semaphore } from '../../base/semaphore.js';
import { SingleFlight } from '../../base/single-flight.js';
import type { Providers } from '../../oauth/providers.js';
import type { Provider } from '../../oauth/types.js';
import { keyFor, type Ref } from '../../sessions/keys.js';
import type { StoredConnection } from '../../sessions/record.js';
import type { Records } from '../../sessions/records.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { Storage } from '../../sessions/storage.js';
import { FIRST_RETRY, MAX_RETRY, RetrySchedule } from './retry-schedule.js';

const QUEUE = 'revocations';
const GIVE_UP_AFTER = 7 * 86_400_000;
/** How long a logout waits for a provider, before it answers regardless. */
const MAX_WAIT = 1000;
/** No limit on workerd, where a try that is cancelled would never give back its place. */
const MAX_PARALLEL_PER_PROVIDER = isWorkerd ? Infinity : 6;
/** How much of the queue one request to a serverless host takes on. */
const MAX_PER_REQUEST = 12;

type Revocable = Pick<StoredConnection, 'tokens' | 'parties' | 'apiTokens' | 'sid'>;

/** Tokens that are due to be revoked. Each is removed once revoked, so that it is never sent again. */
interface Revocation extends Revocable {
  provider: string;
  /** The session that held them. Its lease excludes a parallel refresh, and other instances. */
  session?: string;
  queuedAt: number;
  dueAt: number;
}

interface Parts {
  storage: Storage;
  sessions: Sessions;
  providers: Providers;
  monitor: Monitor;
}

/** Revokes tokens. The queue is in the store, so retries outlast failures and restarts. */
export class Revocations {
  readonly #records: Records<Revocation>;
  readonly #tries = new SingleFlight<boolean>();
  readonly #semaphores = new Map<string, Semaphore>();
  readonly retries: RetrySchedule;
  #closed = false;

  constructor(
    private readonly parts: Parts,
    isServerless: boolean,
  ) {
    const { storage, providers } = parts;
    this.#records = storage.records(({ queuedAt }) => queuedAt + GIVE_UP_AFTER);
    for (const { name } of providers.all)
      this.#semaphores.set(name, new Semaphore(MAX_PARALLEL_PER_PROVIDER));
    this.retries = new RetrySchedule(() => this.#retry(), !isServerless);
  }

  async revoke(provider: string, grant: Revocable, dueAt?: number): Promise<void> {
    const send = await this.queue(provider, grant, { dueAt });
    await send();
  }

  /** Has the tokens revoked at `dueAt`, unless `cancel` is called first. */
  async defer(provider: string, { tokens, parties, sid }: Revocable, dueAt: number): Promise<void> {
    const ref = refOf(provider, tokens);
    await this.parts.storage.store.add(QUEUE, ref.key, GIVE_UP_AFTER);
    await this.#records.create(ref, { provider, tokens, parties, sid, queuedAt: dueAt, dueAt });
  }

  async cancel(provider: string, { tokens }: Revocable): Promise<void> {
    const ref = refOf(provider, tokens);
    await this.#records.update(ref, () => undefined);
    await this.parts.storage.store.remove(QUEUE, ref.key);
  }

  /**
   * Queues the tokens, and gives a function that makes the first try and waits briefly for it.
   * Neither rejects. If the store takes no writes, the first try is the only one.
   */
  async queue(
    provider: string,
    { tokens, parties, apiTokens, sid }: Revocable,
    { session, dueAt = 0 }: { session?: Ref; dueAt?: number },
  ): Promise<() => Promise<void>> {
    const { key } = refOf(provider, tokens);
    const revocation = {
      provider,
      tokens,
      parties,
      apiTokens,
      sid,
      session: session?.key,
      queuedAt: Date.now(),
      dueAt,
    };
    const queued = await Promise.all([
      this.parts.storage.store.add(QUEUE, key, GIVE_UP_AFTER),
      this.#records.create({ key }, revocation),
      dueAt && sid && this.parts.storage.store.add(delayedOf(provider, sid), key, 2 * MAX_RETRY),
    ]).catch(() => undefined);

    return async () => {
      const tried = this.#try(key, queued ? undefined : revocation).then((done) => {
        if (!done) this.retries.reset();
      });
      await withDeadline(tried, MAX_WAIT).catch(() => {});
    };
  }

  /** A login has come from a session at the provider that a delayed revocation would end. Never rejects. */
  async spare({ name, dialect }: Provider, { sid }: Revocable): Promise<void> {
    if (!sid || !dialect.requests?.revocation?.endsSession) return;
    for (const key of await this.parts.storage.store.list(delayedOf(name, sid)).catch(() => []))
      await this.#records.update({ key }, accessOnly).catch(() => {});
  }

  /** For a logout that another write overtook. Cancels the `queued` tokens, unless they are still `due`. */
  async supersede(provider: string, queued: Revocable, due?: Revocable): Promise<void> {
    if (due && refOf(provider, queued.tokens).key === refOf(provider, due.tokens).key) return;
    await this.cancel(provider, queued).catch(() => {});
  }

  /**
   * For a refresh whose grant has left its session meanwhile. Takes the spent refresh token off the
   * queue, and revokes the new tokens: with `onlyIfQueued`, only if the old ones were queued.
   */
  async replace(
    provider: string,
    spent: Revocable,
    tokens: Tokens,
    { onlyIfQueued = false } = {},
  ): Promise<void> {
    const queued = await this.#records
      .update(refOf(provider, spent.tokens), accessOnly)
      .catch(() => undefined);
    const { parties, sid } = spent;
    if (queued || !onlyIfQueued)
      await this.revoke(provider, { tokens, parties, sid }, queued?.dueAt);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.retries.stopTimer();
    // From a queue in memory, what is not due yet would be lost.
    const { isInMemory, store } = this.parts.storage;
    for (const key of isInMemory ? await store.list(QUEUE).catch(() => []) : [])
      void this.#try(key, (await this.#records.read({ key }))?.value);
    await withDeadline(this.#tries.settled(), MAX_WAIT).catch(() => {});
  }

  /** Tries the revocations that are due, whichever instance queued them. */
  async #retry(): Promise<void> {
    const keys = await this.parts.storage.store.list(QUEUE).catch(() => []);
    if (!this.retries.hasTimer)
      return this.#trySome(keys.filter((key) => !this.#tries.isRunning(key)));
    for (const key of keys) {
      if (this.#closed) return;
      // Read one by one, so that a long queue does not crowd out the requests.
      if (await this.#due(key).catch(() => undefined)) void this.#try(key);
    }
  }

  /** Starts at a random place, so that those which are not due yet do not hide the rest. */
  async #trySome(keys: string[]): Promise<void> {
    const start = randomInt(keys.length || 1);
    const some = [...keys.slice(start), ...keys.slice(0, start)].slice(0, MAX_PER_REQUEST);
    const results = await Promise.all(some.map((key) => this.#try(key)));
    if (results.includes(true)) this.retries.reset();
  }

  #try(key: string, unqueued?: Revocation): Promise<boolean> {
    return this.#tries.run(key, async () => {
      const due = unqueued ?? (await this.#due(key).catch(() => undefined));
      const semaphore = due && this.#semaphores.get(due.provider);
      const work = (): Promise<boolean> =>
        unqueued ? this.#send(key, unqueued) : this.#sendUnderLease(key);
      return (await semaphore?.run(work).catch(() => false)) ?? false;
    });
  }

  async #due(key: string): Promise<Revocation | undefined> {
    const revocation = (await this.#records.read({ key }))?.value;
    return revocation && revocation.dueAt <= Date.now() && this.#providerOf(revocation)
      ? revocation
      : undefined;
  }

  /** Tokens of another app, or of an earlier configuration, must not be sent to today's provider. */
  #providerOf(revocation: Revocation): Provider | undefined {
    const provider = this.parts.providers.find(revocation.provider);
    return provider?.isIssuerOf(revocation) ? provider : undefined;
  }

  async #sendUnderLease(key: string): Promise<boolean> {
    const waiting = this.#closed ? undefined : await this.#due(key);
    if (!waiting) return false;
    const release = await this.parts.storage.leases.acquire(
      { key: waiting.session ?? key },
      waiting.provider,
    );
    try {
      const due = await this.#due(key);
      return due !== undefined && (await this.#send(key, due));
    } finally {
      release();
    }
  }

  /** Whether revoking would also sign out another session, which came from the same one at the provider. */
  async #isShared(provider: Provider, { sid, tokens }: Revocation): Promise<boolean> {
    if (!sid || !provider.dialect.requests?.revocation?.endsSession) return false;
    // If the store cannot say, the tokens are revoked: this may be the only chance.
    const readings = await this.parts.sessions.find(provider.name, 'sid', sid).catch(() => []);
    const found = await Promise.all(readings.map((reading) => reading.catch(() => undefined)));
    return found.some((one) => {
      const other = one?.session.connections[provider.name];
      return other?.sid === sid && other.tokens.accessToken !== tokens.accessToken;
    });
  }

  async #send(key: string, revocation: Revocation): Promise<boolean> {
    const { storage, monitor } = this.parts;
    const provider = this.#providerOf(revocation);
    if (!provider) return false;
    // Go on even if the store is down: this may be the only chance to revoke the tokens.
    const update = (change: Partial<Revocation>): Promise<unknown> =>
      this.#records.update({ key }, (current) => ({ ...current, ...change })).catch(() => {});
    try {
      await monitor.track('revoke', provider.name, async () => {
        const isShared = await this.#isShared(provider, revocation);
        await provider.revoke((isShared ? accessOnly(revocation) : revocation).tokens, (tokens) =>
          update({ tokens }),
        );
        const others = Object.entries(revocation.apiTokens ?? {});
        for (const [index, [, tokens]] of others.entries()) {
          await update({ tokens, apiTokens: Object.fromEntries(others.slice(index + 1)) });
          // Revoking the refresh token may have revoked this one too, so a refusal is no failure.
          await provider.revoke(tokens).catch((error) => {
            if (hasCode(error, 'provider_unavailable')) throw error;
          });
        }
      });
    } catch (error) {
      // The next try comes after half the time that this revocation has already waited.
      const asked = (asCloakroomError(error).retryAfter ?? 0) * 1000;
      await update({
        dueAt:
          Date.now() + Math.max(asked, FIRST_RETRY / 2, (Date.now() - revocation.queuedAt) / 2),
      });
      return false;
    }
    await this.#records.update({ key }, () => undefined);
    await storage.store.remove(QUEUE, key);
    return true;
  }
}

function accessOnly(revocation: Revocation): Revocation {
  return { ...revocation, tokens: { ...revocation.tokens, refreshToken: undefined } };
}

/** The set of the delayed revocations for one session at a provider. */
function delayedOf(provider: string, sid: string): string {
  return keyFor('delayed-revocations', provider, sid);
}

function refOf(provider: string, { accessToken, refreshToken = '' }: Tokens): Ref {
  return { key: keyFor('revocation', provider, accessToken, refreshToken) };
}
