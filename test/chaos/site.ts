import { createInterface } from 'node:readline';
import { startApi } from '../support/api.js';
import { makeFolder, startServe } from '../support/command.js';
import { startRedis } from '../support/redis.js';
import { startScriptedProvider } from '../support/scripted-provider.js';
import { keepLedger, LIFE_HEADER } from './ledger.js';

export const PUBLIC_URL = 'https://app.example.com';

/** Two real BFF processes on one store, a provider that revokes on reuse, and an API. */
export async function startSite(store: string) {
  const provider = await startScriptedProvider({ accessTokenSeconds: 3 });
  provider.intercept('authorization', ({ params }) => void (provider.user.sub = params.login_hint));
  const ledger = keepLedger(provider);
  const api = await startApi((token) => (ledger.used(token), provider.introspect(token)));
  const redis = store === 'redis' ? await startRedis() : undefined;
  const folder = makeFolder({
    'cloakroom.json': {
      publicUrl: PUBLIC_URL,
      listen: '127.0.0.1:0',
      secrets: ['a secret for the fault run, of 32 characters'],
      providers: {
        main: { ...provider.config, dialect: { headers: { [LIFE_HEADER]: '${LIFE}' } } },
      },
      apis: { '/api': { target: api.url } },
      store: redis?.url,
      rateLimit: false,
    },
  });

  let lives = 0;
  async function startInstance() {
    const life = `${++lives}`;
    const program = await startServe([], { cwd: folder.path, env: { LIFE: life } });
    createInterface(program.child.stdout).on('line', (line) => {
      const [, user] = /"event":"refresh".*"sub":"([^"]+)"/.exec(line) ?? [];
      if (user) ledger.logged(life, user);
    });
    return { ...program, life };
  }
  const instances = await Promise.all([startInstance(), startInstance()]);

  return {
    provider,
    ledger,
    redis,
    instances,
    async restart(index: number, signal: NodeJS.Signals) {
      const { life, stop, child } = instances[index];
      if (child.exitCode !== null || child.signalCode) throw new Error('A BFF died by itself.');
      // Only a kill excuses a lost token. A deploy must lose none.
      if (signal === 'SIGKILL') ledger.killed(life);
      await stop(signal);
      instances[index] = await startInstance();
    },
    async close() {
      await Promise.all(instances.map(({ stop }) => stop('SIGKILL')));
      await Promise.all([provider.stop(), api.close(), redis?.close()]);
      folder.remove();
    },
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;
