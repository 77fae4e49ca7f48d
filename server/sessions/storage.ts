import type { Logger } from '../base/logger.js';
import type { RedisClient, Store } from '../config/extensions.js';
import type { Config } from '../config/schema.js';
import { CookieStore } from './cookie-store.js';
import type { Envelopes } from './envelope.js';
import { GuardedStore } from './stores/guarded.js';
import { openMemory, openStore } from './stores/open.js';
import { RedisStore } from './stores/redis.js';

/** What the `store` setting comes to. */
export interface Storage {
  store: Store;
  /** With the cookie store: where sessions lie. Other records stay in `store`, which is memory. */
  cookieStore?: CookieStore;
  /** For what counts in Redis directly. */
  redis?: RedisClient;
  close(): Promise<void>;
}

export function openStorage(config: Config, envelopes: Envelopes, log: Logger): Storage {
  const changes = config.store === 'cookie' ? openMemory(config) : undefined;
  const backend = changes ?? openStore(config, log);
  const store = new GuardedStore(backend, config.limits.storeTimeoutSeconds * 1000, log);
  return {
    store,
    cookieStore: changes && new CookieStore(changes, envelopes),
    redis: backend instanceof RedisStore ? backend.client : undefined,
    close: () => store.close(),
  };
}
