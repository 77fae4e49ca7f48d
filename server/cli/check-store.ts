import { randomUUID } from 'node:crypto';
import { withDeadline } from '../base/deadline.js';
import { describe } from '../base/errors.js';
import type { PostgresClient, RedisClient, Store } from '../config/extensions.js';
import type { Config } from '../config/schema.js';
import { GuardedStore, hintFor } from '../sessions/stores/guarded.js';
import { diskWarning, openStore } from '../sessions/stores/open.js';
import { PostgresStore } from '../sessions/stores/postgres.js';
import { RedisStore } from '../sessions/stores/redis.js';
import { fail, ok, warn, type CheckResult } from './check-result.js';

export async function checkStore(config: Config): Promise<CheckResult[]> {
  const { store: setting, limits } = config;
  if (setting === 'cookie') return [ok('Sessions live in cookies: there is no store to reach.')];
  if (setting === 'memory') {
    const hint = 'Outside tests, use "file:DIR", Redis or PostgreSQL.';
    return [warn('Sessions are in memory, so a restart signs everyone out.', hint)];
  }

  const warning = diskWarning(config);
  if (warning) return [warn(...warning)];

  // Only the log says why Redis cannot connect. The failed command says only that it gave up.
  let logged: string | undefined;
  const note = (_: object, message: string): void => void (logged ??= message);
  const log = { info: note, warn: note, error: note };
  const folder = /^file:(.*)/.exec(String(setting))?.[1];
  const server = String(setting).startsWith('postgres') ? 'PostgreSQL' : 'Redis';
  const timeout = limits.storeTimeoutSeconds * 1000;
  let store: Store | undefined;
  try {
    store = openStore(config, log);
    await withDeadline(writeAndRemove(store), timeout);
    return [
      ok(`Wrote to ${folder ?? server} and read it back.`),
      ...(store instanceof RedisStore ? await checkEviction(store.client, timeout) : []),
      ...(store instanceof PostgresStore ? await checkDurability(store.client, timeout) : []),
    ];
  } catch (error) {
    const message =
      logged ??
      describe(error)
        .replace(/^.*\n +store: /, 'The store ')
        .replace(/^no answer.*/, 'The store gave $&.');
    const defaultHint = folder
      ? 'Point "store" at a folder that this user can write to.'
      : `Check that ${server} is running, and the host, port and password in "store".`;
    // These messages are Cloakroom's own, and already say what to do.
    const explained = /npm install|cut short|same id/.test(message);
    return [fail(message, explained ? undefined : (hintFor(message) ?? defaultHint))];
  } finally {
    // After some errors in its URL, pg's pool never finishes closing.
    if (store) await new GuardedStore(store, timeout, log).close();
  }
}

async function writeAndRemove(store: Store): Promise<void> {
  const key = `check:${randomUUID()}`;
  await store.swap(key, undefined, 'written', 60_000);
  if (!(await store.swap(key, 'written', undefined, 60_000))) throw new Error('A write was lost.');
}

async function checkDurability(client: PostgresClient, timeout: number): Promise<CheckResult[]> {
  const text = `SELECT name FROM pg_settings WHERE name IN ('synchronous_commit', 'fsync') AND setting = 'off'`;
  const { rows } = (await withDeadline(client.query(text, []), timeout)) as {
    rows: { name: string }[];
  };
  return rows.map(({ name }) =>
    warn(
      `With ${name} off, a crash of PostgreSQL undoes recent logouts and refreshes.`,
      'Turn it on.',
    ),
  );
}

/** Managed Redis services tend to evict keys by default, and some refuse the INFO command. */
async function checkEviction(client: RedisClient, timeout: number): Promise<CheckResult[]> {
  const reply = client.eval(`return redis.call('INFO', 'memory')`, 0);
  const info = String(await withDeadline(reply, timeout).catch(() => ''));
  const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1];
  if (!policy || policy === 'noeviction' || /^maxmemory:0\s/m.test(info)) return [];
  return [
    warn(
      `When it is full, this Redis evicts keys (${policy}), which signs users out.`,
      'Set its maxmemory-policy to noeviction.',
    ),
  ];
}
