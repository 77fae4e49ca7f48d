import { readFileSync } from 'node:fs';
import { CookieJar, JSDOM, VirtualConsole } from 'jsdom';
import { onTestFinished, vi } from 'vitest';
import type { Client, ClientOptions } from '../../client/index.js';
import { startRig, type RigOptions } from '../support/rig.js';

const SDK = readFileSync(`${import.meta.dirname}/../../dist/sdk.js`, 'utf8');
/** Timers up to this long fire almost at once. Longer timers wait for `elapse`. */
const SHORT_MS = 29_999;

type Network = (request: Request, proceed: () => Promise<Response>) => Response | Promise<Response>;

export const until = <T>(check: () => T) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

/** A promise that the test resolves by calling `open`. */
export function gate() {
  let open!: () => void;
  return Object.assign(new Promise<void>((resolve) => (open = resolve)), { open: () => open() });
}

/** Replaces the window's timers with ones that note what was asked for, and do not wait for it. */
function hurryClock(window: JSDOM['window']) {
  const waits: number[] = [];
  const long = new Map<number, { run: () => void; ms: number }>();
  for (const [set, clear] of [
    ['setTimeout', 'clearTimeout'],
    ['setInterval', 'clearInterval'],
  ] as const) {
    const [start, stop] = [window[set], window[clear]];
    Object.assign(window, {
      [set](run: () => void, ms = 0) {
        const id = start(run, ms > SHORT_MS ? 2 ** 30 : set === 'setTimeout' ? 5 : ms / 20);
        if (ms > SHORT_MS) long.set(id, { run, ms });
        else if (set === 'setTimeout') waits.push(ms);
        return id;
      },
      [clear](id: number) {
        long.delete(id);
        stop(id);
      },
    });
  }
  const elapse = (ms: number) =>
    [...long.values()].forEach((timer) => timer.ms <= ms && timer.run());
  return { waits, elapse };
}

/** A rig, and a browser whose jsdom tabs share cookies and run the built SDK over real HTTP. */
export async function startBrowser(options?: RigOptions, sdk = SDK) {
  const rig = await startRig(options);
  const jar = new CookieJar();
  const channels = new Set<EventTarget>();

  async function send(request: Request) {
    const { credentials, url } = request;
    const withCookies =
      credentials === 'include' || (credentials === 'same-origin' && url.startsWith(`${rig.url}/`));
    const cookie = withCookies && jar.getCookieStringSync(request.url);
    if (cookie) request.headers.set('cookie', cookie);
    const response = await fetch(request);
    for (const line of withCookies ? response.headers.getSetCookie() : []) {
      jar.setCookieSync(line, request.url);
    }
    return response;
  }

  /** Follows redirects as a window would, and gives the last address. */
  async function navigate(url: string): Promise<string> {
    const response = await send(new Request(url, { credentials: 'include', redirect: 'manual' }));
    const next = response.headers.get('location');
    return next ? navigate(new URL(next, url).href) : url;
  }

  class Channel extends EventTarget {
    constructor() {
      super();
      channels.add(this);
    }
    postMessage(data: unknown) {
      for (const other of channels) {
        if (other !== this)
          setImmediate(() => other.dispatchEvent(new MessageEvent('message', { data })));
      }
    }
  }

  function openTab(clientOptions?: ClientOptions, url = '/', storage: Record<string, string> = {}) {
    const problems: string[] = [];
    const virtualConsole = new VirtualConsole().on('jsdomError', (e) => problems.push(e.message));
    const { window } = new JSDOM('', {
      url: new URL(url, rig.url).href,
      runScripts: 'outside-only',
      pretendToBeVisual: true,
      virtualConsole,
    });
    let closed = false;
    onTestFinished(() => {
      closed = true;
      window.close();
    });
    Object.assign(window.localStorage, storage);
    const requests: Request[] = [];
    const networks = new Map<string, Network>();

    Object.assign(window, {
      Request,
      BroadcastChannel: Channel,
      async fetch(input: RequestInfo, init?: RequestInit) {
        const request = new Request(input, init);
        requests.push(request);
        await null; // Lets a test intercept even the calls that `createClient` makes.
        const network = networks.get(new URL(request.url).pathname);
        const reply = Promise.resolve(
          network ? network(request, () => send(request)) : send(request),
        );
        // A closed tab hears nothing more.
        return reply.finally(() => closed && new Promise(() => {}));
      },
    });
    const clock = hurryClock(window);
    window.eval(sdk);

    return {
      ...clock,
      window,
      requests,
      problems,
      auth: window.Cloakroom.createClient(clientOptions) as Client,
      count: (path: string) => requests.filter(({ url }) => new URL(url).pathname === path).length,
      fire: (type: string, fields?: object) =>
        window.dispatchEvent(Object.assign(new window.Event(type), fields)),
      /** Intercepts the tab's next requests to a path, up to a given count. */
      intercept(path: string, network: Network, times = Infinity) {
        networks.set(path, (request, proceed) =>
          times-- > 0 ? network(request, proceed) : proceed(),
        );
        return () => networks.delete(path);
      },
    };
  }

  const signIn = (query = '') => navigate(`${rig.url}/auth/login?provider=main&${query}`);
  return {
    ...rig,
    navigate,
    openTab,
    signIn,
    async signedInTab(clientOptions?: ClientOptions) {
      await signIn();
      const tab = openTab(clientOptions);
      await tab.auth.ready;
      return tab;
    },
  };
}

export const offline = () => Promise.reject(new TypeError('Failed to fetch'));

/** Lets the server answer now, and holds the reply back from the tab until it is released. */
export function slowReply() {
  const [answered, released] = [gate(), gate()];
  const network: Network = async (_request, proceed) => {
    const response = await proceed();
    answered.open();
    await released;
    return response;
  };
  return { network, answered, release: released.open };
}
