import { isIP } from 'node:net';
import type { ClusterOptions, RedisOptions } from 'ioredis';
import { describe } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { onDemand } from '../../base/on-demand.js';
import type { RedisClient, Store } from '../../config/extensions.js';
import { configError } from '../../config/problems.js';
import { randomId } from '../keys.js';

const PREFIX = 'cloakroom:';
/** Longer than any caller waits for the answer to a write. */
const RECEIPT_TTL = 60_000;
const RECONNECT_INTERVAL = 500;

// A full Redis refuses to add data unless the script has already written. So a replacement deletes the
// old value first, and only new keys are refused.

// '' stands for "no value". A client resends a command whose reply was lost. The receipt
// (KEYS[2]) tells that case apart from a lost race.
const SWAP = `
  if redis.call('EXISTS', KEYS[2]) == 1 then return 1 end
  if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
  if ARGV[1] ~= '' or ARGV[2] == '' then redis.call('DEL', KEYS[1]) end
  if ARGV[2] ~= '' then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
  redis.call('SET', KEYS[2], '', 'PX', ${RECEIPT_TTL})
  return 1`;

// A set is a sorted set scored by expiry, on Redis's clock like every other expiry.
const NOW = `
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)`;
const PRUNE = `redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)`;
const ADD = `${NOW}
  if redis.call('ZSCORE', KEYS[1], ARGV[1]) then redis.call('ZREM', KEYS[1], ARGV[1]) end
  redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
  ${PRUNE}
  if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
    redis.call('PEXPIRE', KEYS[1], ARGV[2])
  end`;
const LIST = `${NOW}
  ${PRUNE}
  return redis.call('ZRANGE', KEYS[1], 0, -1)`;

const COUNT = `
  redis.call('SET', KEYS[1], 0, 'PX', ARGV[1], 'NX')
  return { redis.call('INCRBY', KEYS[1], 1), redis.call('PTTL', KEYS[1]) }`;

type ClientOptions = RedisOptions & Pick<ClusterOptions, 'scaleReads'>;

/** Redis, for instances on many machines. */
export class RedisStore implements Store {
  /** Not on a cluster: MGET takes keys of one slot, and a stalled shard must delay only its own. */
  readonly getMany?: Store['getMany'];
  #reconnectedAt = -Infinity;

  constructor(
    readonly client: RedisClient,
    private readonly disconnect?: () => void,
  ) {
    if (client.isCluster) return;
    this.getMany = async (keys) =>
      (await client.mget(keys.map((key) => PREFIX + key))).map((value) => value ?? undefined);
  }

  /** A store on a user's client, which is left open. Warns of settings that would undo a logout. */
  static adopt(client: RedisClient, log: Logger): RedisStore {
    const { sentinels, failoverDetector, scaleReads } = (client.options ?? {}) as ClientOptions;
    const warn = (message: string): void => log.warn({ event: 'redis' }, message);
    if (sentinels && !failoverDetector) {
      warn(
        'A planned Sentinel failover will undo some ten seconds of logouts and refreshes. ' +
          'Give the Redis client "failoverDetector: true".',
      );
    }
    if (scaleReads && scaleReads !== 'master') {
      warn(
        'A replica may not know of a logout or a refresh yet. ' +
          'Give "store" a Cluster client without "scaleReads".',
      );
    }
    return new RedisStore(client);
  }

  /** A store with a connection of its own, which it closes. */
  static connect(url: string, log: Logger, { lazyConnect = false } = {}): RedisStore {
    const client = new (loadIoredis().Redis)(url, {
      lazyConnect,
      // Outlast one dropped connection, fail quickly during an outage, and come back soon after it.
      maxRetriesPerRequest: 1,
      retryStrategy: (tries) => Math.min(tries * 50, 500),
      // Much shorter than a lease's take-over time, so that a dead socket is not taken for a dead holder.
      socketTimeout: 4000,
      connectTimeout: 4000,
      tls: tlsOptions(url),
    });
    let lastError: string | undefined;
    client.on('ready', () => (lastError = undefined));
    client.on('error', (error) => {
      if (describe(error) !== lastError)
        log.error({ event: 'redis' }, `Redis: ${(lastError = describe(error))}`);
    });
    return new RedisStore(client, () => client.disconnect());
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.client.get(PREFIX + key)) ?? undefined;
  }

  async swap(
    key: string,
    expected: string | undefined,
    next: string | undefined,
    ttl: number,
  ): Promise<boolean> {
    // The braces put the receipt in the same slot of a cluster as its key.
    const slot = `{${this.client.options?.keyPrefix ?? ''}${PREFIX}${key}}`;
    const keys = [PREFIX + key, `${PREFIX}receipt:${slot}${randomId()}`];
    const args = [...keys, expected ?? '', next ?? '', ttl];
    return (await this.#atPrimary(() => this.client.eval(SWAP, keys.length, ...args))) === 1;
  }

  async add(set: string, member: string, ttl: number): Promise<void> {
    await this.#atPrimary(() => this.client.eval(ADD, 1, PREFIX + set, member, ttl));
  }

  async remove(set: string, member: string): Promise<void> {
    await this.#atPrimary(() => this.client.zrem(PREFIX + set, member));
  }

  async list(set: string): Promise<string[]> {
    return (await this.#atPrimary(() => this.client.eval(LIST, 1, PREFIX + set))) as string[];
  }

  async countCall(key: string, window: number): Promise<{ count: number; ttl: number }> {
    const [count, ttl] = (await this.client.eval(COUNT, 1, PREFIX + key, window)) as [
      number,
      number,
    ];
    return { count, ttl };
  }

  async close(): Promise<void> {
    this.disconnect?.();
  }

  /**
   * After a failover, an open connection still leads to the old primary, which is now a replica.
   * A new one leads to its successor. A cluster's client finds the way by itself.
   */
  async #atPrimary<T>(write: () => Promise<T>): Promise<T> {
    try {
      return await write();
    } catch (error) {
      if (this.client.isCluster || !describe(error).includes('READONLY')) throw error;
      const due = performance.now() - this.#reconnectedAt > RECONNECT_INTERVAL;
      if (due && this.client.status === 'ready') {
        this.#reconnectedAt = performance.now();
        this.client.disconnect?.(true);
      }
      return write();
    }
  }
}

/** ioredis sends no server name (SNI), by which a host may route. An IP address may not be one. */
function tlsOptions(url: string): RedisOptions['tls'] {
  if (!url.startsWith('rediss:')) return undefined;
  const host = URL.parse(url)?.hostname.replace(/^\[|\]$/g, '');
  return host && !isIP(host) ? { servername: host } : {};
}

function loadIoredis(): typeof import('ioredis') {
  const ioredis = onDemand.ioredis();
  if (ioredis) return ioredis;
  const message = 'needs ioredis: run "npm install ioredis", and build again if this is a bundle';
  throw configError([{ path: ['store'], message }]);
}
