import { setTimeout as sleep } from 'node:timers/promises';
import type { Site } from './site.js';

export type Random = (below: number) => number;

/** The faults that this site can have. Each ends by itself. */
export function faultsOf(site: Site, random: Random) {
  const { provider, redis, ledger } = site;

  async function atProvider(ms: number, handler: Parameters<typeof provider.intercept>[1]) {
    const mends = ['token', 'revocation'].map((endpoint) => provider.intercept(endpoint, handler));
    await sleep(ms);
    for (const mend of mends) mend();
  }
  // Slow after rotating, which is the moment at which the most can be lost.
  const slowly = (delay: number) =>
    atProvider(1500, async ({ proceed }) => sleep(delay, await proceed()));

  return {
    kill: () => site.restart(random(2), 'SIGKILL'),
    deploy: () => site.restart(random(2), 'SIGTERM'),
    'slow provider': () => slowly(500 + random(8000)),
    'deploy, with a slow provider': () =>
      Promise.all([slowly(2000), sleep(500).then(() => site.restart(random(2), 'SIGTERM'))]),
    'provider 503': () => atProvider(1000 + random(2000), () => ({ status: 503, body: 'Down' })),
    'lost replies': () => void (ledger.repliesToLose += 2),
    ...(redis && {
      // Rotations are in flight as Redis freezes, for up to twice as long as a lease's patience.
      async 'paused Redis'() {
        await slowly(1000);
        redis.pause();
        await sleep(2500 + random(10_000));
        redis.resume();
      },
    }),
  };
}
