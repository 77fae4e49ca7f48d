import { CloakroomError } from '../../shared/errors.js';
import { mapValues } from '../base/data.js';
import { revisionOf, type Envelopes } from './envelope.js';
import type { Ref } from './keys.js';
import type { EndedScope, RecordStore } from './record-store.js';
import type { SessionRecord, StoredConnection } from './record.js';
import type { LocalStore } from './stores/shared.js';

/** What three cookies hold, once the ticket has its share. */
const MAX_LENGTH = 11_500;
/** Marks a record as deleted, since the browser's copy cannot be taken away from here. */
const DELETED = 'deleted';
const DELETED_TTL = 86_400_000;
const REPLYING = 'replying';

/** A ref that brings the browser's copy of its record, which may be out of date. */
export interface CarriedRef extends Ref {
  carried?: string;
}

/** The cookie store. Browsers carry the records, and this process remembers its changes to them. */
export class CookieStore implements RecordStore {
  readonly revisionStep = 1000;

  constructor(
    private readonly changes: LocalStore,
    private readonly envelopes: Envelopes,
  ) {}

  get({ key, carried = '' }: CarriedRef): string | undefined {
    const changed = this.changes.get(key);
    if (changed === DELETED) return undefined;
    return changed && revisionOf(changed) >= revisionOf(carried) ? changed : carried || undefined;
  }

  async swap(ref: Ref, expected: string, next: string | undefined, ttl: number): Promise<boolean> {
    const cut = next && !fits(next) && (await this.#cut(ref, next, [noApiTokens, noAccessTokens]));
    if (this.get(ref) !== expected) return false;
    if (cut) void this.changes.swap(cutKeyOf(ref), this.changes.get(cutKeyOf(ref)), cut, ttl);
    const known = this.changes.get(ref.key);
    return this.changes.swap(ref.key, known, next ?? DELETED, next ? ttl : DELETED_TTL);
  }

  async create<R extends Ref>(ref: R, envelope: string): Promise<R & CarriedRef> {
    return { ...ref, carried: await this.fit(ref, envelope) };
  }

  /** The latest record, less the access tokens that do not fit. Only this process then has those. */
  forBrowser(ref: Ref): string | undefined {
    const whole = this.get(ref);
    if (!whole || fits(whole)) return whole;
    const cut = this.changes.get(cutKeyOf(ref));
    if (cut && revisionOf(cut) === revisionOf(whole)) return cut;
    throw tooLarge(whole);
  }

  noteEnded(ref: CarriedRef, scope: EndedScope): void {
    const revision = scope === 'this copy' ? revisionOf(ref.carried ?? '') : Infinity;
    void this.changes.swap(endedKeyOf(ref), undefined, `${revision}`, DELETED_TTL);
  }

  /** If this copy has ended: the last revision that has. */
  endedUpTo(ref: CarriedRef): number | undefined {
    const revision = Number(this.changes.get(endedKeyOf(ref)));
    return revisionOf(ref.carried ?? '') <= revision ? revision : undefined;
  }

  /** Whether this process answers browsers itself, and so can hand them what it has changed. */
  get isReplying(): boolean {
    return this.changes.get(REPLYING) !== undefined;
  }

  /** Kept beside the changes, since a framework may run several BFFs over those. */
  noteReply(): void {
    if (!this.isReplying)
      void this.changes.swap(REPLYING, undefined, 'yes', Number.MAX_SAFE_INTEGER);
  }

  /** A login has to fit with its own access token. An API's can be asked for again. */
  async fit(ref: Ref, envelope: string): Promise<string> {
    const fitting = fits(envelope) ? envelope : await this.#cut(ref, envelope, [noApiTokens]);
    if (!fitting) throw tooLarge(envelope);
    return fitting;
  }

  /** The same revision after the first of `cuts` that makes it fit, if any does. */
  async #cut({ key }: Ref, envelope: string, cuts: Cut[]): Promise<string | undefined> {
    const session = (await this.envelopes.open<SessionRecord>(key, envelope))?.value;
    if (!session) return undefined;
    for (const cut of cuts) {
      const connections = mapValues(session.connections, cut);
      const smaller = await this.envelopes.seal(key, revisionOf(envelope), {
        ...session,
        connections,
      });
      if (fits(smaller)) return smaller;
    }
    return undefined;
  }

  // A list of a user's sessions would hold only those that this process has seen, so none is kept.
  async add(): Promise<void> {}
  async remove(): Promise<void> {}
  async list(): Promise<never> {
    const message = 'The cookie store cannot find sessions by user. Use the file store or Redis.';
    throw new CloakroomError('unsupported', message);
  }
}

type Cut = (connection: StoredConnection) => StoredConnection;

const noApiTokens: Cut = (connection) => ({ ...connection, apiTokens: undefined });

/** A token that can be refreshed is left as one that has just expired, after as long a life. */
const noAccessTokens: Cut = (connection) => {
  const { tokens } = connection;
  if (!tokens.refreshToken) return noApiTokens(connection);
  const expiresAt = Math.min(Date.now(), tokens.expiresAt ?? Infinity);
  const obtainedAt = expiresAt - ((tokens.expiresAt ?? tokens.obtainedAt) - tokens.obtainedAt);
  return noApiTokens({
    ...connection,
    tokens: { ...tokens, accessToken: '', obtainedAt, expiresAt },
  });
};

const fits = ({ length }: string): boolean => length <= MAX_LENGTH;

const cutKeyOf = ({ key }: Ref): string => `cut:${key}`;
const endedKeyOf = ({ key }: Ref): string => `ended:${key}`;

function tooLarge({ length }: string): CloakroomError {
  return new CloakroomError(
    'session_too_large',
    `The session takes ${length} bytes, and the cookie store holds ${MAX_LENGTH}. ` +
      'Set store to "file:DIR" or a Redis URL, or ask for fewer scopes and claims.',
  );
}
