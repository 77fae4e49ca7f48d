// A short run of the fuzzer. `npm run fuzz` goes on for longer, and also looks for stalls.
import { join } from 'node:path';
import { test } from 'vitest';
import { play, roundOf } from './play.js';
import { KINDS, startSite } from './sites.js';

const SEED = 1;
const ROUNDS = 5;

test.concurrent.for(KINDS)(
  '%s lives through odd connections, and prints no error',
  async (kind, { expect, onTestFinished }) => {
    const site = await startSite(kind, join(import.meta.dirname, '../../dist'));
    onTestFinished(site.close);
    const statuses = [];
    for (let round = 0; round < ROUNDS; round++) {
      const cases = roundOf(SEED, KINDS.indexOf(kind) + round * KINDS.length);
      statuses.push(...(await Promise.all(cases.map((one) => play(site, one)))).flat());
      expect(await site.problem(), `round ${round}`).toBeUndefined();
    }
    expect(statuses).toContain(200);
  },
);
