import { onTestFinished } from 'vitest';
import { createBff, type BffConfig } from '../../server/index.js';
import { startApi } from './api.js';
import { freePort } from './command.js';
import { serveFetch } from './fetch-host.js';
import { listen } from './listen.js';
import { startScriptedProvider, type ScriptedOptions } from './scripted-provider.js';
import { Visitor } from './visitor.js';

export const SECRET = 'a secret for tests, of 32 characters or more';

/** The vitest projects that run some suites again set `WAY_IN`: to `fetch`, `workerd` or `bun`. */
export const { WAY_IN } = process.env;
export const THROUGH_FETCH = WAY_IN !== undefined;
/** The BFF is then in another process, and its configuration has to be JSON. */
export const IS_REMOTE = THROUGH_FETCH && WAY_IN !== 'fetch';

/** workerd closes a connection whose upload is unread when the reply ends, so there it has to be small. */
export const largeUpload = (bytes: number) => Buffer.alloc(WAY_IN === 'workerd' ? 1000 : bytes);

type Overrides = Partial<BffConfig>;

/**
 * A real BFF on a free port, closed when the test ends. The configuration may be a function of its
 * address. What the BFF does not own goes to `fallback`, if there is one.
 */
export async function startBff(
  overrides: Overrides | ((url: string) => Overrides | Promise<Overrides>),
  fallback?: Parameters<typeof listen>[0],
) {
  const http = await listen(undefined, IS_REMOTE ? await freePort() : 0);
  // The port is for the other process.
  if (IS_REMOTE) await http.close();
  const logs: Record<string, unknown>[] = [];
  const logAt = (level: string) => (fields: object, message: string) =>
    void logs.push({ level, message, ...fields });
  const config = {
    publicUrl: http.url,
    secrets: [SECRET],
    store: 'memory',
    logger: { info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
    ...(typeof overrides === 'function' ? await overrides(http.url) : overrides),
  } as BffConfig;

  onTestFinished(http.close);
  const bff = IS_REMOTE ? undefined : createBff(config);
  if (bff) {
    onTestFinished(bff.close);
    http.server.on('request', (req, res) =>
      // A fallback is written for Node, so it has to have Node's way in.
      THROUGH_FETCH && !fallback
        ? serveFetch(bff.fetch, req, res)
        : bff.handler(req, res, fallback && (() => fallback(req, res))),
    );
    http.server.on(
      'upgrade',
      (req, socket, head) => bff.upgrade(req, socket, head) || socket.destroy(),
    );
  } else {
    const { startRemote } = await import('../interop/runtimes/remote.js');
    await startRemote(WAY_IN, config, { port: http.port, logs });
  }

  const visitor = () => new Visitor(http.url, config.publicUrl);
  return {
    bff,
    config,
    logs,
    url: http.url,
    server: http.server,
    visitor,
    /** A new visitor, signed in. */
    async signedIn(query?: Record<string, string>) {
      const browser = visitor();
      await browser.login(query);
      if (!(await browser.session()).authenticated) {
        throw new Error(`The login failed: ${JSON.stringify(logs)}`);
      }
      return browser;
    },
  };
}

/** A scripted provider that stops when the test ends. */
export async function startProvider(options?: Partial<ScriptedOptions>) {
  const provider = await startScriptedProvider(options);
  onTestFinished(() => provider.stop());
  return provider;
}

export interface RigOptions extends Overrides {
  /** How the scripted provider behaves. */
  script?: Partial<ScriptedOptions>;
  /** Laid over the configuration of the provider `main`. */
  main?: object;
  fallback?: Parameters<typeof listen>[0];
}

/** A provider (`main`), an API (`/api`, to its `/v1`) and a BFF, joined for the length of a test. */
export async function startRig({ script, main, fallback, ...overrides }: RigOptions = {}) {
  const provider = await startProvider(script);
  const api = await startApi(provider.introspect);
  onTestFinished(api.close);
  const instance = await startBff(
    {
      apis: { '/api': { target: `${api.url}/v1`, provider: 'main' } },
      ...overrides,
      providers: { main: { ...provider.config, ...main }, ...overrides.providers },
    },
    fallback,
  );
  return {
    ...instance,
    provider,
    api,
    refreshes: () => provider.count('token', 'refresh_token'),
    /** Another instance of the same site, as after a deploy or behind a balancer. */
    another: (changes?: Overrides) => {
      const { logger, ...config } = instance.config;
      return startBff({ ...config, ...changes });
    },
  };
}
