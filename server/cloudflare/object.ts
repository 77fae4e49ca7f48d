/** A method of `Store`, with its arguments other than the key. */
export type Operation =
  | { name: 'get' | 'list' }
  | { name: 'swap'; expected?: string; next?: string; ttl: number }
  | { name: 'add'; member: string; ttl: number }
  | { name: 'remove'; member: string }
  | { name: 'countCall'; ttl: number };

interface Entry {
  value: string;
  expiresAt: number;
}

/** As much of `DurableObjectStorage` as is used. */
interface Storage {
  get<T>(key: string): Promise<T | undefined>;
  list<T>(options?: { limit: number }): Promise<Map<string, T>>;
  put(key: string, value: unknown): Promise<void>;
  delete(key: string): Promise<boolean>;
  deleteAll(): Promise<void>;
  getAlarm(): Promise<number | null>;
  setAlarm(time: number): Promise<void>;
  deleteAlarm(): Promise<void>;
}

/** The name of a value's entry. A set has an entry under the name of each member. */
const VALUE = 'value';
/** Sweeps come no closer than this, however many members are about to expire. */
const SWEEP_INTERVAL = 60_000;

/**
 * The Durable Object that holds one key. The runtime lets no other call in while it waits for its
 * storage, and no answer out until its writes are durable. So each operation is atomic.
 */
export class CloakroomStore {
  readonly #storage: Storage;

  constructor(state: { storage: Storage }) {
    this.#storage = state.storage;
  }

  async fetch(request: Request): Promise<Response> {
    const operation = (await request.json()) as Operation;
    return Response.json({ done: operation.name, result: await this.#perform(operation) });
  }

  /** Removes what has expired. */
  async alarm(): Promise<void> {
    let next = Infinity;
    for (const [name, { expiresAt }] of await this.#storage.list<Entry>()) {
      if (expiresAt <= Date.now()) await this.#delete(name);
      else next = Math.min(next, expiresAt);
    }
    if (next < Infinity) await this.#storage.setAlarm(Math.max(next, Date.now() + SWEEP_INTERVAL));
  }

  async #perform(operation: Operation): Promise<unknown> {
    switch (operation.name) {
      case 'get':
        return (await this.#read())?.value;
      case 'swap': {
        const { expected, next, ttl } = operation;
        if ((await this.#read())?.value !== expected) return false;
        await (next === undefined ? this.#delete(VALUE) : this.#put(VALUE, next, Date.now() + ttl));
        return true;
      }
      case 'add':
        return this.#put(operation.member, '', Date.now() + operation.ttl);
      case 'remove':
        return this.#delete(operation.member);
      case 'list':
        return [...(await this.#storage.list<Entry>())]
          .filter(([, { expiresAt }]) => expiresAt > Date.now())
          .map(([member]) => member);
      case 'countCall': {
        const { value = 0, expiresAt = Date.now() + operation.ttl } = (await this.#read()) ?? {};
        const count = Number(value) + 1;
        await this.#put(VALUE, `${count}`, expiresAt);
        return { count, ttl: expiresAt - Date.now() };
      }
    }
  }

  async #read(): Promise<Entry | undefined> {
    const entry = await this.#storage.get<Entry>(VALUE);
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  }

  async #put(name: string, value: string, expiresAt: number): Promise<void> {
    await this.#storage.put(name, { value, expiresAt } satisfies Entry);
    const alarm = (await this.#storage.getAlarm()) ?? Infinity;
    if (expiresAt < alarm) await this.#storage.setAlarm(expiresAt);
  }

  /** An empty object still takes room, and is billed for it, until `deleteAll`. */
  async #delete(name: string): Promise<void> {
    await this.#storage.delete(name);
    if ((await this.#storage.list({ limit: 1 })).size > 0) return;
    await this.#storage.deleteAlarm();
    await this.#storage.deleteAll();
  }
}
