import type { Adapter, AdapterPayload } from 'oidc-provider';

export interface Entry {
  kind: string;
  payload: AdapterPayload;
  expiresAt: number;
}

/** The provider's grants, tokens and sessions, each until it expires. */
export class Records {
  readonly #entries: Map<string, Entry>;

  constructor(
    saved: Record<string, Entry> = {},
    private readonly onChange: () => void = () => {},
  ) {
    this.#entries = new Map(Object.entries(saved));
  }

  get(kind: string, id: string): AdapterPayload | undefined {
    return this.#entries.get(`${kind} ${id}`)?.payload;
  }

  list(kind: string): AdapterPayload[] {
    return [...this.#entries.values()].flatMap((entry) =>
      entry.kind === kind ? [entry.payload] : [],
    );
  }

  put(kind: string, id: string, payload: AdapterPayload, seconds: number): void {
    const now = Date.now();
    this.#entries.set(`${kind} ${id}`, { kind, payload, expiresAt: now + seconds * 1000 });
    this.remove(({ expiresAt }) => expiresAt < now);
  }

  remove(matches: (entry: Entry, key: string) => boolean): void {
    for (const [key, entry] of this.#entries) if (matches(entry, key)) this.#entries.delete(key);
    this.onChange();
  }

  /** The storage adapter that oidc-provider uses for one kind of record. */
  adapter(kind: string): Adapter {
    const findBy = (field: 'uid' | 'userCode') => async (value: string) =>
      this.list(kind).find((payload) => payload[field] === value);
    return {
      upsert: async (id, payload, seconds) => this.put(kind, id, payload, seconds),
      find: async (id) => this.get(kind, id),
      findByUid: findBy('uid'),
      findByUserCode: findBy('userCode'),
      destroy: async (id) => this.remove((_, key) => key === `${kind} ${id}`),
      revokeByGrantId: async (id) => this.remove(({ payload }) => payload.grantId === id),
      consume: async (id) => {
        Object.assign(this.get(kind, id) ?? {}, { consumed: Math.floor(Date.now() / 1000) });
        this.onChange();
      },
    };
  }

  toJSON(): Record<string, Entry> {
    return Object.fromEntries(this.#entries);
  }
}
