import { describe } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Store } from '../../config/extensions.js';
import { configError } from '../../config/problems.js';
import type { Config } from '../../config/schema.js';
import { appId } from '../keys.js';
import { FileStore } from './file.js';
import { identifyFolder } from './folder.js';
import { loadLmdb } from './lmdb.js';
import { MemoryStore } from './memory.js';
import { RedisStore } from './redis.js';
import { sharedStore, type LocalStore } from './shared.js';

/** With the cookie store, how many recent changes a process remembers for late calls. */
const RECENT_CHANGES = 20_000;

type Settings = Pick<Config, 'store' | 'publicUrl' | 'secrets'>;

export function openStore(settings: Settings, log: Logger): Store {
  const { store } = settings;
  if (typeof store !== 'string') return 'swap' in store ? store : RedisStore.adopt(store, log);
  if (store === 'memory' || store === 'cookie') return openMemory(settings);
  if (store.startsWith('file:')) return openFolder(store.slice('file:'.length));
  return RedisStore.connect(store, log);
}

/** One for each site in the process. */
export function openMemory({ store, publicUrl, secrets: [secret = ''] }: Settings): LocalStore {
  return sharedStore(
    `${store} ${publicUrl} ${appId(secret)}`,
    () => new MemoryStore(store === 'cookie' ? RECENT_CHANGES : Infinity),
  );
}

function openFolder(folder: string): LocalStore {
  // Ahead of the folder, which a bundle's read-only disk would refuse for a less useful reason.
  loadLmdb();
  try {
    return sharedStore(`file ${identifyFolder(folder)}`, () => new FileStore(folder));
  } catch (error) {
    throw configError([{ path: ['store'], message: `cannot be opened: ${describe(error)}` }]);
  }
}
