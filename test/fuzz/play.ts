import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { caseOf, SESSION, type Case } from './cases.js';
import type { Site } from './sites.js';

const AT_ONCE = 20;
/** Longer than any wait of the store, the rule, the API and the host. */
const WAIT = 60;

/** The cases that are played side by side in one round. */
export function roundOf(seed: number, round: number) {
  return Array.from({ length: AT_ONCE }, (_, index) => caseOf(seed, round * AT_ONCE + index));
}

/** Plays one connection to its end, and gives the statuses that came back. */
export async function play(site: Site, { bytes, splits, ending, delay }: Case) {
  const data = Buffer.from(bytes.replaceAll(SESSION, site.cookies), 'latin1');
  const socket = connect({ host: '127.0.0.1', port: site.port, noDelay: true });
  socket.on('error', () => {});
  let heard = '';
  if (ending !== 'never read') socket.on('data', (chunk) => (heard += chunk.toString('latin1')));
  await new Promise((resolve) => socket.once('connect', resolve).once('close', resolve));

  let from = 0;
  for (const split of [...splits, 1]) {
    socket.write(data.subarray(from, (from = Math.round(split * data.length))));
    if (split < 1) await sleep(2);
  }
  await sleep(delay);
  if (ending === 'half-close') socket.end();
  if (ending === 'reset' && !socket.destroyed) socket.resetAndDestroy();
  if (ending === 'close') socket.destroy();
  await sleep(WAIT);
  socket.destroy();
  return [...heard.matchAll(/HTTP\/1\.1 (\d{3}) /g)].map(([, status]) => Number(status));
}
