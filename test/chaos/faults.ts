import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/redis-groups.js';
import { Visitor } from '../support/visitor.js';
import { WORKER, type Site } from './site.js';
import type { User } from './users.js';

export type Random = (below: number) => number;

/** A lease's take-over time of 8 s, less a beat before the cut and the time to reconnect after it. */
const HARMLESS_CUT = 5000;

/** The faults that this site can have in this round. Each ends by itself. */
export function faultsOf(site: Site, users: User[], random: Random, round: number) {
  const { provider, store, ledger } = site;

  async function atProvider(ms: number, handler: Parameters<typeof provider.intercept>[1]) {
    const mends = ['token', 'revocation'].map((endpoint) => provider.intercept(endpoint, handler));
    await sleep(ms);
    for (const mend of mends) mend();
  }
  // Slow after rotating, which is the moment at which the most can be lost.
  const slowly = (delay: number) =>
    atProvider(1500, async ({ proceed }) => sleep(delay, await proceed()));

  /** Strikes while tokens have been rotated and are not stored yet. */
  const amidRotations = (strike: () => Promise<unknown>) =>
    Promise.all([
      atProvider(500, async ({ proceed }) => sleep(700, await proceed())),
      sleep(500).then(strike),
    ]);

  /** A lasting server answers a page load after a second, and lets its refresh go on. */
  async function slowPageLoads() {
    const chosen = users.filter((user) => user.state === 'signed in').slice(0, 4);
    const mend = provider.intercept('token', async ({ proceed }) => {
      const reply = await proceed();
      const sub = provider.introspect(reply.body.access_token)?.sub;
      return chosen.some(({ name }) => name === sub) ? sleep(1500, reply) : reply;
    });
    await Promise.all(chosen.map((user) => user.loadPage(0).then(() => user.refresh(1))));
    mend();
  }

  const fillStore = () =>
    amidRotations(async () => {
      await store.fill();
      const probe = new Visitor(site.urlOf(0));
      await until('health says so', async () => (await probe.send('/auth/health')).status === 503);
      const leaving = users.filter((user) => user.state === 'signed in').slice(-4);
      await Promise.all(
        leaving.map((user, i) => until('a full store allows a logout', () => user.logout(i % 2))),
      );
      await sleep(random(1000));
      await store.free();
    });

  /** By turns: an instance and the worker together, an instance alone, the worker alone. */
  function victims() {
    const instance = random(2);
    return [[instance, WORKER], [instance], [WORKER]][round % 3];
  }

  const restart = (signal: NodeJS.Signals) =>
    Promise.all(victims().map((index) => site.restart(index, signal)));

  async function cutOffOne(index: number, ms: number) {
    const lives = site.livesAt(index);
    store.addresses[index].cut();
    await sleep(Math.min(ms, HARMLESS_CUT));
    if (ms > HARMLESS_CUT) lives.forEach(ledger.cutOff);
    await sleep(Math.max(0, ms - HARMLESS_CUT));
    store.addresses[index].mend();
  }
  const cutOff = (ms: number) => Promise.all(victims().map((index) => cutOffOne(index, ms)));

  return {
    kill: () => restart('SIGKILL'),
    deploy: () => restart('SIGTERM'),
    'slow provider': () => slowly(500 + random(8000)),
    'deploy, with a slow provider': () =>
      Promise.all([slowly(2000), sleep(500).then(() => restart('SIGTERM'))]),
    'slow provider, at a page load': slowPageLoads,
    'provider 503': () => atProvider(1000 + random(2000), () => ({ status: 503, body: 'Down' })),
    'lost replies': () => void (ledger.repliesToLose += 2),
    ...(store.canFill && { 'full store': fillStore }),
    ...(store.failOver && {
      'planned failover': () => amidRotations(() => store.failOver(random(1500))),
      'failover that loses writes': () =>
        amidRotations(() => store.failOverLosing(200, ledger.rolledBack)),
    }),
    ...(store.restart && {
      'restarted store': () => amidRotations(() => store.restart('SIGINT', random(3000))),
      'crashed store': () => amidRotations(() => store.restart('SIGQUIT', random(3000))),
    }),
    ...(store.addresses && {
      // For up to half as long again as a lease's take-over time.
      'paused store': () =>
        amidRotations(async () => {
          store.pause();
          await sleep(2500 + random(10_000));
          store.resume();
        }),
      'dropped store replies': () => amidRotations(store.loseReplies),
      'briefly cut off': () => amidRotations(() => cutOff(500 + random(3000))),
      'cut off': () => amidRotations(() => cutOff(8500 + random(2000))),
    }),
  };
}
