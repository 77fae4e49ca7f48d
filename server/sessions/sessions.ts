import type { Store } from '../config/extensions.js';
import type { Opened } from './cipher.js';
import type { Envelopes } from './envelope.js';
import { keyFor, randomId, ticketFor, type Ref, type Ticket } from './keys.js';
import { recordStoreOf, type EndedScope, type RecordStore } from './record-store.js';
import type { SessionRecord } from './record.js';
import { Records } from './records.js';

export interface SessionOptions {
  idleSeconds: number;
  absoluteSeconds?: number;
}

export interface FoundSession extends Ref {
  session: SessionRecord;
}

const HOUR = 3_600_000;
const MOVE_MEMORY = 60_000;

/** The sessions: their lifetimes, and finding them by ticket or by user. */
export class Sessions {
  readonly #records: Records<SessionRecord>;
  readonly #moves: Records<{ successor: Ticket; at: number }>;
  /** In milliseconds. */
  readonly idleLimit: number;
  /** The idle limit slides in steps, so that using a session seldom writes to the store. */
  readonly #step: number;
  readonly #sliding = new Set<string>();

  constructor(
    private readonly sessionStore: RecordStore,
    store: Store,
    envelopes: Envelopes,
    options: SessionOptions,
  ) {
    const absolute = (options.absoluteSeconds ?? Infinity) * 1000;
    this.idleLimit = Math.ceil(options.idleSeconds * 1000);
    this.#step = Math.min(this.idleLimit / 20, HOUR);
    this.#moves = new Records(recordStoreOf(store), envelopes, ({ at }) => at + MOVE_MEMORY);
    this.#records = new Records(sessionStore, envelopes, ({ createdAt, usedAt }) =>
      Math.min(usedAt + this.idleLimit, createdAt + absolute),
    );
  }

  /** Leaves alone a session that already has this `id`. */
  async create(session: SessionRecord, id = randomId()): Promise<Ticket> {
    const ticket = ticketFor(id);
    await this.index(ticket, session);
    const created = await this.#records.create(ticket, session);
    // Again, in case `find` took the entry for a dead one meanwhile.
    await this.index(ticket, session).catch(() => {});
    return created;
  }

  /** Reads a session without counting that as a use. */
  async read(ref: Ref): Promise<SessionRecord | undefined> {
    return (await this.#records.read(ref))?.value;
  }

  /** Reads a session for a request. If that is let in, ask `isDueToSlide`. */
  open(ref: Ref): Promise<Opened<SessionRecord> | undefined> {
    return this.#records.read(ref);
  }

  isDueToSlide({ stale, value }: Opened<SessionRecord>): boolean {
    return stale || Date.now() - value.usedAt > this.#step;
  }

  /** As `Records.update`: compare-and-set, giving the session as it was before. */
  update(
    ...args: Parameters<Records<SessionRecord>['update']>
  ): Promise<SessionRecord | undefined> {
    return this.#records.update(...args);
  }

  /** For a session that has ended without its browser having asked. The cookie store then tells it. */
  noteEnded(ref: Ref, scope: EndedScope): void {
    this.sessionStore.noteEnded?.(ref, scope);
  }

  /** Ends a session that lives on under another ticket, and gives it as it last was. */
  async retire(ref: Ref, successor: Ticket): Promise<SessionRecord | undefined> {
    await this.#moves.create({ key: keyFor('moved', ref.key) }, { successor, at: Date.now() });
    const last = await this.update(ref, () => undefined);
    if (last) await this.unindex(ref, last);
    return last;
  }

  /** Where a session has just gone: for a login or logout that raced it, never for access. */
  async movedTo(ref: Ref): Promise<Ticket | undefined> {
    return (await this.#moves.read({ key: keyFor('moved', ref.key) }))?.value.successor;
  }

  /**
   * The live sessions listed for a user (`sub`), or for one of their sessions at a provider (`sid`).
   * Each is read by itself, so that one which cannot be reached holds up no other.
   */
  async find(
    provider: string,
    claim: 'sub' | 'sid',
    value: string,
  ): Promise<Promise<FoundSession | undefined>[]> {
    const set = keyFor(claim, provider, value);
    return (await this.sessionStore.list(set)).map(async (key) => {
      const session = await this.read({ key });
      if (session) return { key, session };
      // A sign-in may have moved it since the list was read.
      const successor = await this.movedTo({ key });
      const moved = successor && (await this.read(successor));
      if (moved) return { key: successor.key, session: moved };
      // Entries expire anyway, so a failure can pass.
      await this.#prune(set, key).catch(() => {});
      return undefined;
    });
  }

  /** A record that is there but does not open is another app's. One that turns up is a new sign-in. */
  async #prune(set: string, key: string): Promise<void> {
    if (await this.sessionStore.get({ key })) return;
    await this.sessionStore.remove(set, key);
    if (await this.sessionStore.get({ key }))
      await this.sessionStore.add(set, key, this.idleLimit + HOUR);
  }

  /** Takes a session out of the index, but for what is `left` of it. Entries expire anyway, so a failure can pass. */
  async unindex(ref: Ref, session: SessionRecord, left?: SessionRecord): Promise<void> {
    const kept = left ? this.#setsOf(left) : [];
    const sets = this.#setsOf(session).filter((set) => !kept.includes(set));
    await Promise.allSettled(sets.map((set) => this.sessionStore.remove(set, ref.key)));
  }

  /** Counts a use against the idle limit, and moves the record to the newest secret. */
  async slide(ref: Ref, session: SessionRecord): Promise<void> {
    if (this.#sliding.has(ref.key)) return;
    this.#sliding.add(ref.key);
    try {
      await this.index(ref, session);
      const live = await this.update(ref, (current) => ({ ...current, usedAt: Date.now() }), {
        isMinor: true,
      });
      if (!live) await this.unindex(ref, session);
    } catch {
      // The store has logged why. This request has its session, and the next one tries again.
    } finally {
      this.#sliding.delete(ref.key);
    }
  }

  /** Lists a session by user. Do it ahead of the record's own write, so that none is ever unlisted. */
  async index(ref: Ref, session: SessionRecord): Promise<void> {
    const ttl = this.idleLimit + HOUR;
    await Promise.all(this.#setsOf(session).map((set) => this.sessionStore.add(set, ref.key, ttl)));
  }

  /** It stays listed under a user whose sign-in has ended, for as long as their other connections last. */
  #setsOf({ connections, subjects }: SessionRecord): string[] {
    const sets = [
      ...Object.entries(subjects).map(([provider, sub]) => sub && keyFor('sub', provider, sub)),
      ...Object.entries(connections).flatMap(([provider, { user, sid }]) => [
        user && keyFor('sub', provider, user.sub),
        sid && keyFor('sid', provider, sid),
      ]),
    ];
    return [...new Set(sets.filter((set): set is string => Boolean(set)))];
  }
}
