/** The fault run: `npm run chaos -- [--short] [--seed N] [--store file|redis|postgres] [--freeze]`. */
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { until } from '../support/redis-groups.js';
import { faultsOf, type Random } from './faults.js';
import { keepJobs, type Jobs } from './jobs.js';
import { WINDOWS } from './ledger.js';
import { note } from './log.js';
import { API_PREFIXES, startSite, type Site } from './site.js';
import { User } from './users.js';

const { values: options } = parseArgs({
  options: {
    short: { type: 'boolean' },
    seed: { type: 'string', default: '1' },
    store: { type: 'string', multiple: true },
    freeze: { type: 'boolean' },
  },
});
const MODES =
  options.store || options.freeze
    ? (options.store ?? ['redis']).map((store) => ({ store, isFrozen: Boolean(options.freeze) }))
    : [
        ...['file', 'redis', 'postgres'].map((store) => ({ store, isFrozen: false })),
        { store: 'redis', isFrozen: true },
      ];
const SESSIONS = options.short ? 250 : 1000;
const BROWSERS_AT_ONCE = 60;
/** More would only wait for an instance. */
const BROWSERS_IF_FROZEN = 8;
const JOBS_AT_ONCE = 10;
/** Each round has every fault once, in a seeded order. */
const ROUNDS = options.short ? 1 : 5;
const CALM = options.short ? 500 : 1500;

function seeded(stream: number): Random {
  const numbers = fc.sample(fc.noBias(fc.nat()), {
    seed: Number(options.seed) * 2 + stream,
    numRuns: 50_000,
  });
  let next = 0;
  return (below) => numbers[next++ % numbers.length] % below;
}

async function forEachUser(
  users: User[],
  work: (user: User, instance: number) => Promise<unknown>,
) {
  const queue = users.entries();
  const worker = async () => {
    for (const [index, user] of queue) await work(user, index % 2);
  };
  await Promise.all(Array.from({ length: BROWSERS_AT_ONCE }, worker));
}

async function injectFaults(site: Site, users: User[], over: AbortSignal) {
  const random = seeded(0);
  let struck = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const left = Object.entries(faultsOf(site, users, random, round));
    for (; left.length > 0 && !over.aborted; await sleep(CALM)) {
      const [[name, strike]] = left.splice(random(left.length), 1);
      note(name);
      await strike();
      struck++;
    }
  }
  return struck;
}

/** A job calls either API or, with no prefix, asks for the login's own token. */
const anyPrefix = (random: Random) => [...API_PREFIXES, undefined][random(API_PREFIXES.length + 1)];

/**
 * Each visit is a race: both instances and both APIs at once, often a job as well, and now and then
 * a logout among the calls.
 */
async function browse(users: User[], jobs: Jobs, random: Random, over: AbortSignal) {
  /** The same job runs before the logout and after it, in case the worker has kept anything. */
  async function leave(user: User) {
    const prefix = anyPrefix(random);
    const before = jobs.run(user, prefix);
    // Half of the logouts race the refreshes. The rest wait, and so leave a token with time left.
    const moment = random(2) === 0 ? sleep(random(30)) : before;
    const [isOut] = await Promise.all([moment.then(() => user.logout(random(2))), before]);
    if (isOut) await jobs.run(user, prefix);
  }

  while (!over.aborted) {
    const user = users[random(users.length)];
    const leaves = user.state === 'leaving' || random(25 * ROUNDS) === 0;
    const calls: Promise<unknown>[] = [0, 1, random(2)].map((instance) =>
      user.callApi(instance, API_PREFIXES[random(2)]),
    );
    if (random(4) === 0) calls.push(user.loadPage(random(2)));
    if (random(3) === 0) calls.push(jobs.run(user, anyPrefix(random)));
    await Promise.all([...calls, leaves && leave(user)]);
    await sleep(random(600));
  }
}

/** Jobs that wait for no visit, and so go on while the tabs are held up. */
async function workThrough(users: User[], jobs: Jobs, random: Random, over: AbortSignal) {
  while (!over.aborted) {
    await jobs.run(users[random(users.length)], anyPrefix(random));
    await sleep(random(600));
  }
}

/** With the faults over, every session has to give a firm answer, once any backoff has run out. */
async function settle(user: User, instance: number, jobs: Jobs) {
  if (user.state === 'leaving') await until('a logout succeeds', () => user.logout(instance));
  for (let tries = 0; tries < 80; tries++) {
    const served = await user.callApi(instance, API_PREFIXES[instance]);
    const refreshed = served && (await user.refresh(1 - instance));
    if (refreshed && (await jobs.run(user, API_PREFIXES[instance]))) return;
    await sleep(500);
  }
  throw new Error(`Service did not resume for ${user.name}.`);
}

async function run(store: string, isFrozen: boolean) {
  const site = await startSite(store, isFrozen);
  const over = new AbortController();
  let striking: Promise<number> | undefined;
  try {
    const users = Array.from({ length: SESSIONS }, (_, i) => new User(`user-${i}`, site));
    await forEachUser(users, (user, instance) =>
      until('a user signs in', () => user.login(instance)),
    );

    const jobs = keepJobs(site);
    const random = seeded(1);
    striking = injectFaults(site, users, over.signal).finally(() => over.abort());
    const [faults] = await Promise.all([
      striking,
      ...Array.from({ length: isFrozen ? BROWSERS_IF_FROZEN : BROWSERS_AT_ONCE }, () =>
        browse(users, jobs, random, over.signal),
      ),
      ...Array.from({ length: JOBS_AT_ONCE }, () => workThrough(users, jobs, random, over.signal)),
    ]);
    const rotations = site.ledger.rotations();
    await forEachUser(users, (user, instance) => settle(user, instance, jobs));

    const { inWindow, rolledBack, spentTwice, misdirected } = site.ledger;
    // A logout that was rolled back shows as a revival.
    for (const { name, revived } of users) {
      const isBack = revived || jobs.outlivedLogout.has(name);
      if (isBack && rolledBack.has(name)) inWindow.set(name, 'failover');
    }
    const count = (test: (user: User) => boolean) => users.filter(test).length;
    const sessions = {
      faults,
      freezes: site.freezer?.freezes() ?? 0,
      served: users.reduce((sum, user) => sum + user.served, 0),
      refreshes: rotations.length,
      logouts: count((user) => user.state === 'logged out'),
      lost: count((user) => user.state === 'lost' && !inWindow.has(user.name)),
      revived: count((user) => user.revived && inWindow.get(user.name) !== 'failover'),
      spentTwice,
      misdirected,
      ...Object.fromEntries(
        WINDOWS.map((window) => [window, count((user) => inWindow.get(user.name) === window)]),
      ),
    };
    return {
      sessions,
      jobs: {
        jobsServed: jobs.served,
        jobRefreshes: rotations.filter(({ life }) => life.startsWith('worker')).length,
        refusedAfterLogout: jobs.refusedAfterLogout,
        afterLogout: count(({ name }) => jobs.outlivedLogout.has(name) && !rolledBack.has(name)),
        wrongUser: jobs.wrongUser,
        turnedAway: jobs.turnedAway,
      },
    };
  } finally {
    over.abort();
    // A restart that is under way would leave its new process behind.
    await striking?.catch(() => {});
    await site.close();
  }
}

const results: Record<string, Awaited<ReturnType<typeof run>>> = {};
for (const { store, isFrozen } of MODES) {
  const name = isFrozen ? `${store}, frozen` : store;
  console.log(`Faults on ${name}:`);
  results[name] = await run(store, isFrozen);
}
console.log(`${SESSIONS} sessions, seed ${options.seed}`);
for (const part of ['sessions', 'jobs'] as const) {
  const rows = Object.entries(results).map(([store, result]) => [store, result[part]]);
  console.table(Object.fromEntries(rows));
}

for (const [store, { sessions, jobs }] of Object.entries(results)) {
  const { lost, revived, spentTwice, misdirected, refreshes, logouts } = sessions;
  const { wrongUser, afterLogout, turnedAway } = jobs;
  if (lost + revived + spentTwice + misdirected + wrongUser + afterLogout + turnedAway > 0)
    throw new Error(`The promise was broken on ${store}.`);
  if (refreshes < 100 || logouts === 0) throw new Error(`Too little happened on ${store} to tell.`);
  if (jobs.jobRefreshes === 0 || jobs.jobsServed === 0 || jobs.refusedAfterLogout === 0)
    throw new Error(`The jobs did too little on ${store} to tell.`);
}
