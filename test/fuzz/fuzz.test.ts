// A short run of the fuzzer. `npm run fuzz` goes on for longer, and also looks for stalls.
import { join } from 'node:path';
import { test } from 'vitest';
import { SESSION } from './cases.js';
import { play, roundOf } from './play.js';
import { KINDS, startSite } from './sites.js';

const SEED = 1;
const ROUNDS = 5;
/** Shows that cases reach the BFF with their session, and that it has outlived them. */
const PLAIN = {
  bytes: `GET /api/me HTTP/1.1\r\nhost: localhost:3000\r\nx-csrf: 1\r\ncookie: ${SESSION}\r\n\r\n`,
  splits: [],
  ending: 'wait',
  delay: 100,
};

test.concurrent.for(KINDS)(
  '%s lives through odd connections, and prints no error',
  async (kind, { expect, onTestFinished }) => {
    const site = await startSite(kind, join(import.meta.dirname, '../../dist'));
    onTestFinished(site.close);
    for (let round = 0; round < ROUNDS; round++) {
      const cases = roundOf(SEED, KINDS.indexOf(kind) + round * KINDS.length);
      await Promise.all(cases.map((one) => play(site, one)));
      expect(await site.problem(), `round ${round}`).toBeUndefined();
    }
    // A case hangs up after a moment, so on a busy machine this one may take several tries.
    await expect.poll(() => play(site, PLAIN), { timeout: 30_000 }).toEqual([200]);
  },
);
