import type { Logger } from '../base/logger.js';
import { deploymentOf } from '../config/callback-via.js';
import type { Store } from '../config/extensions.js';
import type { Config } from '../config/schema.js';
import { CookieStore } from './cookie-store.js';
import { Envelopes } from './envelope.js';
import { keyFor } from './keys.js';
import { Leases } from './leases.js';
import { recordStoreOf, type RecordStore } from './record-store.js';
import { Records } from './records.js';
import { GuardedStore } from './stores/guarded.js';
import { openMemory, openStore } from './stores/open.js';
import { withPrefix } from './stores/prefixed.js';

/** The opened `store` setting. */
export interface Storage {
  store: Store;
  /** Whether what is in `store` is lost with the process. */
  isInMemory: boolean;
  leases: Leases;
  /** Set with `store: "cookie"`, and holds the sessions. Other records are in `store`, in memory. */
  cookieStore?: CookieStore;
  /** Sealed records of one kind. By default they are kept in `store`. */
  records<T>(expiryOf: (value: T) => number, place?: RecordStore): Records<T>;
  close(): Promise<void>;
}

export function openStorage(config: Config, log: Logger): Storage {
  const timeout = config.limits.storeTimeoutSeconds * 1000;
  const envelopes = new Envelopes(config.secrets, config.sealer, timeout);
  const changes = config.store === 'cookie' ? openMemory(config) : undefined;
  const whole = new GuardedStore(changes ?? openStore(config, log), timeout, log);
  const deployment = deploymentOf(config);
  const store = deployment ? withPrefix(whole, `${keyFor('site', deployment)}:`) : whole;
  // A refresh may have to fetch the provider's metadata and keys as well.
  const leases = new Leases(store, 3 * config.limits.providerTimeoutSeconds * 1000);
  return {
    store,
    isInMemory: config.store === 'cookie' || config.store === 'memory',
    leases,
    cookieStore: changes && new CookieStore(changes, envelopes),
    records: (expiryOf, place = recordStoreOf(store)) => new Records(place, envelopes, expiryOf),
    close: () => leases.close().then(() => whole.close()),
  };
}
