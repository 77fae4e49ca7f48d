import { readFileSync } from 'node:fs';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { TABLE } from '../../../server/sessions/stores/postgres-sql.js';
import { PostgresStore } from '../../../server/sessions/stores/postgres.js';
import { testFolder } from '../../cli/fixtures.js';
import { SITE, startSite, tour } from '../../hosts/site.js';
import { LONG, testContract } from '../../sessions/contract.js';
import { runCommand } from '../../support/command.js';
import { startPgbouncer, startPostgres } from '../../support/postgres.js';
import { startRig } from '../../support/rig.js';
import { advanceClock, eventually, holdReply } from '../../support/time.js';

let postgres;
let bouncer;
const pools = [];
beforeAll(async () => {
  postgres = await startPostgres();
  bouncer = await startPgbouncer(postgres.port);
});
afterAll(async () => {
  await Promise.all(pools.map((pool) => pool.end()));
  await bouncer.close();
  await postgres.close();
});

const newUrl = async (server = postgres) => server.urlOf(await postgres.newDatabase());
async function newPool(options = {}) {
  pools.push(new pg.Pool({ connectionString: await newUrl(), ...options }).on('error', () => {}));
  return pools.at(-1);
}

function command({ config: { logger, ...config } }, ...args) {
  return runCommand(args, { cwd: testFolder({ 'cloakroom.json': config }) });
}

describe.for([
  ['by URL', () => newUrl()],
  ['through pgbouncer in transaction mode', () => newUrl(bouncer)],
  [
    "in a user's pool, serializable",
    () => newPool({ options: '-c default_transaction_isolation=serializable' }),
  ],
  [
    'by a driver that gives the rows alone',
    async () => {
      const pool = await newPool();
      return Object.assign(() => {}, {
        query: async (...args) => (await pool.query(...args)).rows,
      });
    },
  ],
])('the contract: %s', ([, makeSetting]) => testContract(makeSetting));

test('a whole site runs on it', async () => {
  await tour(await startSite([process.execPath, SITE], { store: await newUrl(bouncer) }));
});

test.each(['directly', 'through pgbouncer'])(
  'instances that start at once make one table, %s',
  async (way) => {
    for (let round = 0; round < 5; round++) {
      const url = await newUrl(way === 'directly' ? postgres : bouncer);
      const stores = Array.from({ length: 8 }, () => PostgresStore.connect(url, console));
      const won = await Promise.all(stores.map((store) => store.swap('a', undefined, 'one', LONG)));
      await Promise.all(stores.map((store) => store.close()));
      expect(won.filter(Boolean)).toHaveLength(1);
    }
  },
);

test('instances share one refresh, and their rate limits', async () => {
  const rig = await startRig({ store: await newUrl(bouncer), rateLimit: { login: 3 } });
  const visitor = await rig.signedIn();
  const tabs = [visitor, visitor.copy((await rig.another()).url)];
  advanceClock(3601);
  const replies = await Promise.all(
    Array.from({ length: 20 }, (_, i) => tabs[i % 2].call('/api/me')),
  );
  expect([...new Set(replies.map(({ status }) => status)), rig.refreshes()]).toEqual([200, 1]);
  expect([
    (await tabs[1].send('/auth/login')).status,
    (await tabs[1].send('/auth/login')).status,
  ]).toEqual([302, 429]);
});

test('calls that come together are read in one query, and the pool is left open', async () => {
  const pool = await newPool();
  const batches = [];
  const query = (text, values) => (
    Array.isArray(values[0]) && batches.push(values[0].length),
    pool.query(text, values)
  );
  const rig = await startRig({ store: { query } });
  const visitor = await rig.signedIn();
  await Promise.all(Array.from({ length: 10 }, () => rig.bff.session(visitor.request)));
  expect(Math.max(...batches)).toBeGreaterThanOrEqual(10);
  await rig.bff.close();
  expect((await pool.query('SELECT 1')).rowCount).toBe(1);
});

test('a flood of counts leaves connections for the sessions', async () => {
  const pool = await newPool();
  const store = new PostgresStore(pool);
  await store.countCall('caller', LONG);
  const blocker = await pool.connect();
  await blocker.query('BEGIN; SELECT * FROM cloakroom FOR UPDATE');
  const flood = Promise.allSettled(
    Array.from({ length: 100 }, () => store.countCall('caller', LONG)),
  );
  expect(await store.get('session')).toBeUndefined();
  await blocker.query('COMMIT');
  blocker.release();
  await flood;
});

test('it sweeps what has expired, and only that', async () => {
  const pool = await newPool();
  const store = new PostgresStore(pool);
  await store.swap('kept', undefined, 'one', Number.MAX_SAFE_INTEGER);
  await pool.query(`INSERT INTO cloakroom SELECT n, '', '', now() FROM generate_series(1, 2500) n`);
  advanceClock(61);
  await eventually(async () => {
    await store.get('any');
    expect((await pool.query('SELECT key FROM cloakroom')).rows).toEqual([{ key: 'kept' }]);
  });
});

test("a role that may not create tables is told so, and works after the manual's SQL", async () => {
  const database = await postgres.newDatabase();
  await postgres.query('CREATE ROLE app LOGIN');
  const rig = await startRig({ store: postgres.urlOf(database, 'app') });
  expect((await rig.visitor().send('/auth/health')).status).toBe(503);
  expect(rig.logs[0].message).toMatch(/permission denied.*docs\/stores\.md/);
  expect((await command(rig, 'check')).stdout).toContain('docs/stores.md');

  const [, sql] = /```sql\n(.*?)```/s.exec(readFileSync('docs/stores.md', 'utf8'));
  expect(sql).toContain(TABLE.trim());
  await postgres.query(sql, database);
  expect((await (await rig.signedIn()).call('/api/me')).status).toBe(200);
});

test('check and sessions work with it, and show no password', async () => {
  const database = await postgres.newDatabase();
  const rig = await startRig({ store: postgres.urlOf(database, 'owner:never-printed') });
  const visitor = await rig.signedIn();
  expect((await command(rig, 'check')).stdout).toContain('Wrote to PostgreSQL and read it back.');
  expect(
    JSON.parse((await command(rig, 'sessions', 'list', 'user-1', '--json')).stdout).sessions,
  ).toHaveLength(1);
  expect((await command(rig, 'sessions', 'end', 'user-1')).stdout).toContain('Ended 1 session.');
  expect((await visitor.session()).authenticated).toBe(false);

  await postgres.query(`ALTER DATABASE ${database} SET synchronous_commit = off`);
  expect((await command(rig, 'check')).stdout).toContain('With synchronous_commit off');
  for (const store of [
    'postgres://owner:never-printed@127.0.0.1:1/db',
    'postgres://owner:never-printed#@/:x',
    'postgres://owner:never-printed@127.0.0.1/db?port=abc',
  ]) {
    const { code, stdout, stderr } = await command({ config: { ...rig.config, store } }, 'check');
    expect([code, stdout.includes('Check that PostgreSQL is running')]).toEqual([1, true]);
    expect(stdout + stderr).not.toContain('never-printed');
  }
});

test.each(['SIGINT', 'SIGQUIT'])(
  'a restart by %s amid a refresh signs nobody out',
  async (signal) => {
    const own = await startPostgres();
    onTestFinished(own.close);
    const rig = await startRig({ store: own.urlOf('postgres') });
    const visitor = await rig.signedIn();
    const held = holdReply(rig.provider);
    const refresh = visitor.post('/auth/refresh');
    await held.arrived;
    await own.stop(signal);
    held.release();
    expect([(await refresh).error, (await visitor.call('/api/me')).error]).toEqual([
      'store_unavailable',
      'store_unavailable',
    ]);
    await own.start();
    await eventually(async () =>
      expect((await visitor.session()).connections.main.generation).toBe(2),
    );
    expect([(await visitor.post('/auth/refresh')).status, rig.refreshes()]).toEqual([200, 2]);
  },
);

test('a replica, which has missed a logout, lets nobody in and is named as the cause', async () => {
  const database = await postgres.newDatabase();
  const rig = await startRig({ store: postgres.urlOf(database) });
  const visitor = await rig.signedIn();
  const replica = await startPostgres({ replicaOf: postgres.port });
  onTestFinished(replica.close);
  await replica.query('SELECT pg_wal_replay_pause()');
  const mistaken = await rig.another({ store: replica.urlOf(database) });
  const copy = visitor.copy(mistaken.url);
  await visitor.post('/auth/logout');

  expect((await copy.send('/auth/session')).error).toBe('store_unavailable');
  expect(mistaken.logs[0].message).toContain('address of the primary');
  expect((await command(mistaken, 'check')).stdout).toContain('address of the primary');
});
