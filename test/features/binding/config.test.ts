import { expect, test } from 'vitest';
import { SITE, startSite } from './browser.js';

test.each([
  [{ publicUrl: 'http://localhost:3000' }, /session\.deviceBound.*https:\/\//s],
  [{ store: 'cookie' }, /session\.deviceBound.*store on the server/s],
  [{ session: { cookieDomain: new URL(SITE).host } }, /session\.deviceBound.*cookieDomain/s],
  [{ session: { deviceBound: 'yes' } }, /session\.deviceBound.*must be true/s],
  [{ session: { deviceBound: { seconds: 0 } } }, /session\.deviceBound/],
  [{ session: { deviceBound: { second: 600 } } }, /session\.deviceBound/],
])('%j is refused at start', async (options, message) => {
  await expect(startSite(options as object)).rejects.toThrow(message);
});

test.each([
  [239, 1],
  [240, 0],
])('a proof of %i seconds gets %i warnings of the signing quota', async (seconds, count) => {
  const { logs } = await startSite({ session: { deviceBound: { seconds } } });
  expect(logs.filter(({ message }) => /will not sign/.test(`${message}`))).toHaveLength(count);
});
