// What only a configuration in code can supply.
import type { User } from '../../shared/wire.js';

/** Claims of the app's own. They are JSON. */
export type AppClaims = { [Claim in keyof User]?: User[Claim] | null };

/** Gives the app's claims for a user who is signing in. To refuse them, throw `not_allowed`. */
export type OnSignIn = (signIn: {
  user: User;
  provider: string;
  accessToken: string;
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- it need not return anything
}) => AppClaims | null | void | Promise<AppClaims | null | void>;

/**
 * Where sessions live. Keys and values are ASCII strings, and values arrive already sealed.
 * Every `ttl` is a positive whole number of milliseconds. A method that cannot reach its data
 * throws; it must never answer as though the data were absent. A store that is full should still
 * delete, replace and list, or nobody can sign out.
 */
export interface Store {
  /** The latest value that any instance wrote, unless it has expired. */
  get(key: string): Promise<string | undefined> | string | undefined;
  /**
   * Atomically replaces `expected` with `next`, where `undefined` means "no value", and says
   * whether it did. Resolves only once the write would survive a crash.
   */
  swap(
    key: string,
    expected: string | undefined,
    next: string | undefined,
    ttl: number,
  ): Promise<boolean>;
  /** Puts a member in a set, or renews it there. Each member expires by itself. */
  add(set: string, member: string, ttl: number): Promise<void>;
  remove(set: string, member: string): Promise<void>;
  /** The members that have not expired, in any order. */
  list(set: string): Promise<string[]>;
  /** `get` for several keys, in their order. With it, reads that come together are made as one. */
  getMany?(keys: string[]): Promise<(string | undefined)[]> | (string | undefined)[];
  /**
   * Atomically adds one to a count, which lasts `ttl` from its first call. Gives the new count, and
   * the time that it has left. With it, instances share their rate limits.
   */
  countCall?(key: string, ttl: number): Promise<{ count: number; ttl: number }>;
  close?(): Promise<void>;
}

/** As much of pg's `Pool` as is used, so that our types need no pg, and other drivers fit. */
export interface PostgresClient {
  query(text: string, values: unknown[]): Promise<{ rows: unknown[] } | unknown[]>;
}

/** As much of an ioredis `Redis` or `Cluster` as is used, so that our types need no ioredis. */
export interface RedisClient {
  readonly isCluster: boolean;
  readonly status?: string;
  readonly options?: { keyPrefix?: string };
  disconnect?(reconnect: boolean): void;
  get(key: string): Promise<string | null>;
  mget(keys: string[]): Promise<(string | null)[]>;
  eval(script: string, keyCount: number, ...args: (string | number)[]): Promise<unknown>;
  zrem(key: string, member: string): Promise<number>;
}

/** A user's own authenticated encryption for stored records: a KMS, say. */
export interface Sealer {
  seal(plaintext: Uint8Array): Uint8Array | Promise<Uint8Array>;
  /** `undefined` for bytes that it did not seal. Throwing means an outage, and keeps the session. */
  open(sealed: Uint8Array): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}
