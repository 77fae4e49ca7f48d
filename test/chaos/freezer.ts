import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../support/listen.js';

/** Longer than a lease's take-over time. */
const LONG_FREEZE = 10_000;

/**
 * A serverless host, as Lambda is: an instance takes one request at a time, and is frozen from its
 * reply until the next. One that `hasUnfinishedWork` is left frozen for long enough to do harm.
 */
export async function startFreezer(instances, hasUnfinishedWork: (life: string) => boolean) {
  const busy = new Set();
  const waiting: (() => void)[] = [];
  let turn = 0;
  let freezes = 0;

  async function acquire() {
    for (;;) {
      const idle = instances.filter((one) => !busy.has(one) && !one.isStopping);
      const instance = idle[turn++ % idle.length];
      if (instance) return (busy.add(instance), instance);
      await new Promise<void>((resolve) => waiting.push(resolve));
    }
  }

  async function release(instance) {
    if (!instance.isStopping) {
      instance.child.kill('SIGSTOP');
      freezes++;
      if (hasUnfinishedWork(instance.life)) await sleep(LONG_FREEZE);
    }
    busy.delete(instance);
    waiting.shift()?.();
  }

  const gateway = await listen(async (req, res) => {
    const instance = await acquire();
    instance.child.kill('SIGCONT');
    const { method, url: path, headers } = req;
    try {
      const reply = await new Promise((resolve, reject) =>
        req.pipe(
          request(
            instance.url,
            { method, path, headers: { ...headers, connection: 'close' } },
            resolve,
          ).on('error', reject),
        ),
      );
      const body = await buffer(reply);
      res.writeHead(reply.statusCode, reply.headers).end(body);
    } catch {
      res.destroy();
    }
    await release(instance);
  });
  return { ...gateway, freezes: () => freezes };
}
