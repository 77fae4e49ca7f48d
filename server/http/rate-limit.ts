import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { CloakroomError } from '../../shared/errors.js';
import { withDeadline } from '../base/deadline.js';
import { onDemand } from '../base/on-demand.js';
import type { RedisClient } from '../config/extensions.js';
import type { Config, RateLimits } from '../config/schema.js';
import { appId } from '../sessions/keys.js';
import type { Storage } from '../sessions/storage.js';
import type { CallerReader } from './caller.js';

const WINDOW_SECONDS = 60;
/** If Redis takes longer than this, the call is counted in this process alone. */
const REDIS_TIMEOUT = 250;

/** Counts a call by its request's address or by a session's key. Throws if it is one too many. */
export type RateLimiter = (
  limit: keyof RateLimits,
  from: IncomingMessage | string,
) => Promise<void>;

/** Gives the milliseconds to wait if this call is one too many. */
type Counter = (who: string) => Promise<number | undefined>;

export function createRateLimiter(
  { rateLimit: limits, secrets: [secret = ''] }: Pick<Config, 'rateLimit' | 'secrets'>,
  { redis }: Pick<Storage, 'redis'>,
  callerOf: CallerReader,
): RateLimiter {
  const counters: Partial<Record<keyof RateLimits, Counter>> = {};
  return async (limit, from) => {
    if (!limits) return;
    const who = typeof from === 'string' ? from : callerOf(from).address;
    counters[limit] ??= createCounter(`${appId(secret)}:${limit}`, limits[limit], redis);
    const wait = await counters[limit](networkOf(who));
    if (wait === undefined) return;
    const retryAfter = Math.max(1, Math.ceil(wait / 1000));
    const hint = who
      ? ''
      : " No caller's address is known, so all share one count: set trustProxy.";
    const message = `Too many calls (rateLimit.${limit}). Try again in ${retryAfter} s.${hint}`;
    throw new CloakroomError('rate_limited', message, { retryAfter });
  };
}

function createCounter(name: string, points: number, redis: RedisClient | undefined): Counter {
  const { RateLimiterMemory, RateLimiterRedis, RateLimiterRes } = onDemand.rateLimiters();
  const waitOf = (consumed: Promise<unknown>): ReturnType<Counter> =>
    consumed.then(
      () => undefined,
      (refusal) =>
        refusal instanceof RateLimiterRes ? refusal.msBeforeNext : Promise.reject(refusal),
    );

  const options = { keyPrefix: `cloakroom:rate:${name}`, points, duration: WINDOW_SECONDS };
  const local = new RateLimiterMemory(options);
  const countLocally: Counter = (who) => waitOf(local.consume(who));
  if (!redis) return countLocally;

  const shared = new RateLimiterRedis({
    ...options,
    storeClient: redis,
    // Whoever is past the limit is refused from memory, so a flood does not reach Redis.
    inMemoryBlockOnConsumed: points + 1,
  });
  return (who) =>
    withDeadline(waitOf(shared.consume(who)), REDIS_TIMEOUT).catch(() => countLocally(who));
}

/** One IPv6 customer has a whole /64 to pick addresses from. */
export function networkOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail]
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}
