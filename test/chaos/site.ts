import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { createInterface } from 'node:readline';
import { startApi } from '../support/api.js';
import { makeFolder, startServe } from '../support/command.js';
import { startScriptedProvider } from '../support/scripted-provider.js';
import { startFreezer } from './freezer.js';
import { keepLedger, LIFE_HEADER } from './ledger.js';
import { note } from './log.js';
import { SECRET, startFileStore, startPostgresStore, startRedisStore } from './stores.js';
import { startWorker } from './worker.js';

export const PUBLIC_URL = 'https://app.example.com';
/** Each has an access token of its own, and both come from the one refresh token. */
export const API_PREFIXES = ['/orders', '/files'];
/** The worker's place among the processes, after the two instances. */
export const WORKER = 2;

/** A frozen instance takes one request at a time, so there have to be more of them. */
const FROZEN_INSTANCES = 10;
const STORES = { file: startFileStore, redis: startRedisStore, postgres: startPostgresStore };

type Program = { child: ChildProcessWithoutNullStreams };

/** Instances and a worker on one store, a provider that revokes on reuse, and two APIs. */
export async function startSite(kind: string, isFrozen: boolean) {
  const provider = await startScriptedProvider({ accessTokenSeconds: 3 });
  provider.intercept('authorization', ({ params }) => void (provider.user.sub = params.login_hint));
  /** The life that made each call to the token endpoint that is still open. */
  const atProvider = new Map<unknown, unknown>();
  provider.intercept('token', ({ res, headers }) => {
    atProvider.set(
      res.on('close', () => atProvider.delete(res)),
      headers[LIFE_HEADER],
    );
  });
  const ledger = keepLedger(provider);
  const apis = await Promise.all(
    API_PREFIXES.map(async (prefix) => {
      const resource = `https://api.example.com${prefix}`;
      const api = await startApi(
        (token) => (ledger.used(token, resource), provider.introspect(token)),
      );
      return { ...api, entry: [prefix, { target: api.url, token: { resource } }] };
    }),
  );
  const store = await STORES[kind]();
  const configFor = (life: string, storeSetting: string) => ({
    publicUrl: PUBLIC_URL,
    secrets: [SECRET],
    providers: { main: { ...provider.config, dialect: { headers: { [LIFE_HEADER]: life } } } },
    apis: Object.fromEntries(apis.map(({ entry }) => entry)),
    store: storeSetting,
    rateLimit: false,
    // The provider lives in the run's own process. Were that to stall past the limit, as on a
    // busy machine, replies would be lost that the ledger takes for delivered.
    limits: { providerTimeoutSeconds: 120 },
  });
  const folder = makeFolder({
    'cloakroom.json': {
      ...configFor('${LIFE}', '${STORE}'),
      listen: '127.0.0.1:0',
      serverless: isFrozen,
    },
  });

  let lives = 0;
  async function startLife<P extends Program>(role: string, start: (life: string) => Promise<P>) {
    const life = `${role}-${++lives}`;
    const program = await start(life);
    note(`  ${life} has started`);
    createInterface(program.child.stdout).on('line', (line) => {
      const [, user] = /"event":"refresh".*"sub":"([^"]+)"/.exec(line) ?? [];
      if (user) ledger.logged(life, user);
    });
    return { ...program, life, isStopping: false };
  }
  const newInstance = (index: number) =>
    startLife('instance', (LIFE) =>
      startServe([], { cwd: folder.path, env: { LIFE, STORE: store.settingFor(index % 2) } }),
    );
  const newWorker = () =>
    startLife('worker', (life) =>
      startWorker(configFor(life, store.settingFor(WORKER)), folder.path),
    );
  const instances = await Promise.all(
    Array.from({ length: isFrozen ? FROZEN_INSTANCES : 2 }, (_, index) => newInstance(index)),
  );
  let worker = await newWorker();
  const freezer = isFrozen
    ? await startFreezer(instances, (life) => [...atProvider.values()].includes(life))
    : undefined;

  return {
    provider,
    ledger,
    apis,
    store,
    freezer,
    urlOf: (index: number) => (freezer ?? instances[index]).url,
    worker: () => worker,
    /** The processes that reach the store by one way. */
    livesAt: (index: number) =>
      (index === WORKER ? [worker] : instances.filter((_, i) => i % 2 === index)).map(
        ({ life }) => life,
      ),
    async restart(index: number, signal: NodeJS.Signals) {
      const program = index === WORKER ? worker : instances[index];
      const { life, stop, child, output } = program;
      if (child.exitCode !== null || child.signalCode)
        throw new Error(`${life} died by itself: ${output.stderr}`);
      // Only a kill excuses a lost token. A deploy must lose none.
      if (signal === 'SIGKILL') ledger.killed(life);
      program.isStopping = true;
      child.kill('SIGCONT');
      await stop(signal);
      note(`  ${life} has ended on ${signal}`);
      if (index === WORKER) worker = await newWorker();
      else instances[index] = await newInstance(index);
    },
    async close() {
      await Promise.all([...instances, worker].map(({ stop }) => stop('SIGKILL')));
      await Promise.all([
        freezer?.close(),
        provider.stop(),
        ...apis.map(({ close }) => close()),
        store.close(),
      ]);
      folder.remove();
    },
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;
