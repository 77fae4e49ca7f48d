import { setTimeout as sleep } from 'node:timers/promises';
import { describe, test } from 'vitest';
import { makeFolder, startServe } from '../support/command.js';
import { startRedis } from '../support/redis.js';
import { SECRET } from '../support/rig.js';
import { startScriptedProvider } from '../support/scripted-provider.js';
import { hasRedis } from '../support/stores.js';
import { createGate, holdReply } from '../support/time.js';
import { Visitor } from '../support/visitor.js';

const PUBLIC_URL = 'https://app.example.com';
const generationOf = async (reply) => (await reply).json.connections?.main.generation;

// These wait on real clocks, so they wait side by side.
describe.concurrent.each(hasRedis ? ['file', 'Redis'] : ['file'])(
  'two processes on the %s store',
  (kind) => {
    async function start(onTestFinished) {
      const provider = await startScriptedProvider();
      const redis = kind === 'Redis' ? await startRedis() : undefined;
      const folder = makeFolder({
        'cloakroom.json': {
          publicUrl: PUBLIC_URL,
          listen: '127.0.0.1:0',
          secrets: [SECRET],
          providers: { main: provider.config },
          store: redis?.url,
          limits: { providerTimeoutSeconds: 30, storeTimeoutSeconds: 20 },
        },
      });
      const [first, second] = await Promise.all(
        [1, 2].map(() => startServe([], { cwd: folder.path })),
      );
      onTestFinished(async () => {
        await Promise.all([
          first.stop('SIGKILL'),
          second.stop('SIGKILL'),
          provider.stop(),
          redis?.close(),
        ]);
        folder.remove();
      });
      const visitor = new Visitor(first.url, PUBLIC_URL);
      await visitor.login();
      const refreshAt = ({ url }) => visitor.copy(url).post('/auth/refresh', { generation: 1 });
      return {
        provider,
        first,
        second,
        refreshAt,
        refreshes: () => provider.count('token', 'refresh_token'),
      };
    }

    test('make one refresh when the provider takes 10 s, and finish it on SIGTERM', async ({
      expect,
      onTestFinished,
    }) => {
      const { provider, first, second, refreshAt, refreshes } = await start(onTestFinished);
      const held = holdReply(provider);
      refreshAt(first).catch(() => {});
      await held.arrived;
      const waiting = refreshAt(second);
      const exited = first.stop('SIGTERM');
      await sleep(10_000);
      held.release();
      expect([await generationOf(waiting), refreshes(), (await exited).code]).toEqual([2, 1, 0]);
    });

    test('are not held up for ever by a holder that dies', async ({ expect, onTestFinished }) => {
      const { provider, first, second, refreshAt } = await start(onTestFinished);
      const arrived = createGate();
      const mend = provider.intercept('token', () => (arrived.open(), new Promise(() => {})));
      refreshAt(first).catch(() => {});
      await arrived.opened;
      mend();
      const waiting = refreshAt(second);
      await first.stop('SIGKILL');
      expect(await generationOf(waiting)).toBe(2);
    });
  },
);
