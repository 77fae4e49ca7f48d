import type Router from '@koa/router';
import type { Store } from '../config/extensions.js';
import { randomId } from '../sessions/keys.js';

/** Anyone may call this route, so it makes at most one trial write in this many milliseconds. */
const TRIAL_INTERVAL = 2000;

export function healthRoute(router: Router, store: Store): void {
  let trial = { at: -Infinity, written: Promise.resolve(true) };

  router.get('/health', async (ctx) => {
    if (Math.abs(Date.now() - trial.at) > TRIAL_INTERVAL) {
      // A new key, as at a sign-in: a full store still takes changes to those that it has.
      const written = store.swap(`health:${randomId()}`, undefined, 'ok', TRIAL_INTERVAL);
      trial = { at: Date.now(), written };
    }
    await Promise.all([store.get('health'), trial.written]);
    ctx.body = { status: 'ok' };
  });
}
