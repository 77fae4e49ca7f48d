import { inBackground } from '../../base/background.js';
import { withDeadline } from '../../base/deadline.js';
import { describe } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { onDemand } from '../../base/on-demand.js';
import { isWorkerd } from '../../base/runtime.js';
import { Semaphore } from '../../base/semaphore.js';
import type { PostgresClient, Store } from '../../config/extensions.js';
import { configError } from '../../config/problems.js';
import { SQL, SWEEP_BATCH } from './postgres-sql.js';

const SWEEP_INTERVAL = 60_000;
/** A reply on a serverless host may be waiting for the sweep. */
const MAX_SWEEP_WAIT = 1000;
/** A thousand years. PostgreSQL refuses a date that is far enough off. */
const MAX_TTL = 3e13;
const MAX_TRIES = 10;
/** Anyone can cause counts, so they may take only some of a pool's connections. workerd has no pool. */
const MAX_PARALLEL_COUNTS = isWorkerd ? Infinity : 3;
/** By then the rate limiter has stopped waiting. */
const MAX_COUNT_WAIT = 1000;

// SQLSTATE codes.
const NO_TABLE = '42P01';
/** Another instance has made the table at the same moment. */
const ALREADY_MADE = ['23505', '42P07', '42710'];
/** The statement was rolled back for another's sake, as under a stricter isolation level. */
const CONFLICTS = ['40001', '40P01'];

interface Row {
  key: string | null;
  value: string;
  ttl?: string;
}

/** PostgreSQL, for instances on many machines. It makes its table when it finds it missing. */
export class PostgresStore implements Store {
  readonly #counts = new Semaphore(MAX_PARALLEL_COUNTS);
  #sweptAt = -Infinity;

  constructor(
    readonly client: PostgresClient,
    readonly close?: () => Promise<void>,
  ) {}

  /** A store with a pool of its own, which it closes. The pool connects at its first query. */
  static connect(connectionString: string, log: Logger): PostgresStore {
    const pool = new (loadPg().Pool)({
      connectionString,
      fallback_application_name: 'cloakroom-bff',
      allowExitOnIdle: true,
      // Much shorter than a lease's take-over time, so that a dead socket is not taken for a dead holder.
      connectionTimeoutMillis: 4000,
      query_timeout: 4000,
    });
    // An idle connection has closed, and the pool has dropped it. With no listener, the process would end.
    pool.on('error', (error) => log.warn({ event: 'postgres' }, `PostgreSQL: ${describe(error)}`));
    return new PostgresStore(pool, () => pool.end());
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.getMany([key]))[0];
  }

  async getMany(keys: string[]): Promise<(string | undefined)[]> {
    const values = new Map((await this.#read(SQL.get, keys)).map(({ key, value }) => [key, value]));
    return keys.map((key) => values.get(key));
  }

  async swap(
    key: string,
    expected: string | undefined,
    next: string | undefined,
    ttl: number,
  ): Promise<boolean> {
    const changes = async (text: string, ...values: unknown[]): Promise<boolean> =>
      (await this.#query(text, key, ...values)).length > 0;
    const ms = Math.min(ttl, MAX_TTL);
    if (expected !== undefined)
      return next === undefined
        ? changes(SQL.delete, expected)
        : changes(SQL.update, expected, next, ms);
    return next === undefined ? (await this.get(key)) === undefined : changes(SQL.insert, next, ms);
  }

  async add(set: string, member: string, ttl: number): Promise<void> {
    await this.#query(SQL.add, set, member, Math.min(ttl, MAX_TTL));
  }

  async remove(set: string, member: string): Promise<void> {
    await this.#query(SQL.remove, set, member);
  }

  async list(set: string): Promise<string[]> {
    return (await this.#read(SQL.list, set)).map(({ value }) => value);
  }

  async countCall(key: string, ttl: number): Promise<{ count: number; ttl: number }> {
    const since = performance.now();
    const [row] = await this.#counts.run(async () => {
      if (performance.now() - since > MAX_COUNT_WAIT)
        throw new Error('Too many counts are waiting.');
      return withDeadline(this.#query(SQL.count, key, ttl), MAX_COUNT_WAIT);
    });
    return { count: Number(row?.value), ttl: Number(row?.ttl) };
  }

  /** A pool may hand out a connection that has died. Only a read is sent again: a write may have been made. */
  async #read(text: string, keys: string | string[]): Promise<Row[]> {
    const rows = await this.#query(text, keys).catch((error) =>
      /ECONNRESET|EPIPE|terminat(ed unexpectedly|ing connection)/.test(describe(error))
        ? this.#query(text, keys)
        : Promise.reject(error),
    );
    if (rows.some(({ key }) => key === null)) throw new Error('PostgreSQL is a read-only replica.');
    return rows;
  }

  async #query(text: string, ...values: unknown[]): Promise<Row[]> {
    for (let tries = 1; ; tries++) {
      try {
        const rows = await this.#send(text, values);
        this.#sweepIfDue();
        return rows;
      } catch (error) {
        if (tries === 1 && codeOf(error) === NO_TABLE) await this.#makeTable();
        else if (tries === MAX_TRIES || !CONFLICTS.includes(codeOf(error))) throw error;
      }
    }
  }

  async #send(text: string, values: unknown[] = []): Promise<Row[]> {
    const result = await this.client.query(text, values);
    // Neon's HTTP driver gives the rows alone.
    return (Array.isArray(result) ? result : result.rows) as Row[];
  }

  async #makeTable(): Promise<void> {
    try {
      await this.#send(SQL.create);
    } catch (error) {
      if (!ALREADY_MADE.includes(codeOf(error))) throw error;
    }
  }

  /** Follows a query and not a timer, which a serverless host would not run. */
  #sweepIfDue(): void {
    if (Math.abs(Date.now() - this.#sweptAt) < SWEEP_INTERVAL) return;
    this.#sweptAt = Date.now();
    const sweep = this.#send(SQL.sweep).then(({ length }) => {
      if (length === SWEEP_BATCH) this.#sweptAt = -Infinity;
    });
    // A sweep that fails is only late: expired rows already read as absent.
    inBackground(withDeadline(sweep, MAX_SWEEP_WAIT)).catch(() => {});
  }
}

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

function loadPg(): typeof import('pg') {
  const pg = onDemand.pg();
  if (pg) return pg;
  const message = 'needs pg: run "npm install pg", and build again if this is a bundle';
  throw configError([{ path: ['store'], message }]);
}
