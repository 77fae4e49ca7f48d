import { createNprClient, NprError } from '../../client/npr/index.js';
import { Refusal } from '../../examples/npr/stand-in/http.js';
import { startStandIn } from '../../examples/npr/stand-in/index.js';
import { createBff } from '../../server/index.js';
import { npr as preset } from '../../server/presets/npr.js';
import { listen } from '../support/listen.js';
import { Visitor } from '../support/visitor.js';
import { fetchAs, login, nprProvider } from './login.js';
import type { Exchange } from './openapi.js';

const GRANTS = ['anonymous_user', 'temporary_user', 'third_party'];

/** Makes every call that the client and the preset know, and gives what passed at the stand-in. */
export async function tour(): Promise<Exchange[]> {
  const http = await listen();
  const redirectUris = [`${http.url}/auth/callback/npr`];
  const standIn = await startStandIn({ grants: GRANTS, pollSeconds: 1, redirectUris });
  const { state } = standIn;
  const bff = createBff({
    publicUrl: http.url,
    secrets: ['a secret for the tour, of 32 characters or more'],
    providers: { npr: { ...nprProvider(standIn), grants: [...GRANTS, 'trade_in'] } },
    apis: { '/npr': {} },
    store: 'memory',
    logger: 'silent',
  });
  http.server.on('request', bff.handler);

  const exchanges: Exchange[] = [];
  let mount: string | undefined;
  let outage = false;
  standIn.intercept = async (request, proceed, ctx) => {
    const server = serverOf(mount, ctx.path);
    ctx.res.once('finish', () => {
      const body =
        typeof ctx.body === 'string' ? ctx.body : ctx.body ? JSON.stringify(ctx.body) : '';
      exchanges.push({
        server,
        request,
        reply: { status: ctx.status, headers: ctx.response.headers, body },
      });
    });
    if (outage) throw new Refusal(503, 'Not now', 'error');
    await proceed();
  };

  const browser = new Visitor(http.url);
  const fetch: ReturnType<typeof fetchAs> = (url, init) => {
    mount = /^\/npr(\/\w+)/.exec(String(url))?.[1];
    return fetchAs(browser)(url, init).finally(() => (mount = undefined));
  };
  const npr = createNprClient({ fetch }, { advertisingId: 'tv-1' });
  const refused = (error: unknown) =>
    error instanceof NprError ? undefined : Promise.reject(error);

  try {
    const old = Object.assign(state.issue(state.listener), { expiresAt: Infinity });
    await browser.post('/auth/connect', { grant: 'trade_in', token: old.accessToken });
    await browser.post('/auth/connect', {
      grant: 'third_party',
      service: 'google',
      token: 'google-1',
    });
    await browser.post('/auth/logout');
    for (const grant of GRANTS.slice(0, 2)) await browser.post('/auth/connect', { grant });
    await login(browser);
    await browser.post('/auth/refresh');
    const { userCode } = (await browser.post('/auth/device')).json;
    while ((await browser.post('/auth/device/poll')).json.status === 'pending') {
      if (exchanges.at(-1)?.reply.status === 401) state.answerDevice(userCode, true);
      await new Promise((resolve) => setTimeout(resolve, 100));
    }

    await npr.getUser();
    await npr.updateStations(['902']);
    await npr.postFollowing({ id: 7002, following: true });
    await npr.inheritFromTempUser(state.createAccount(true).id);
    const wanted = { sharedMediaId: '7003:story-5', notifiedMediaId: '7002:story-1' };
    for (const story of (await npr.getRecommendations({ channel: 'shows', ...wanted })).items) {
      await npr.rate(story, { rating: 'THUMBUP', elapsed: 12.5 });
      await npr.postRating(story.attributes.rating, { channel: 'npr', recommend: false });
    }
    await npr.getChannels({ exploreOnly: true });
    await npr.getHistory();
    await npr.getPromo();
    await npr.follow(
      (await npr.getAggRecommendations(7002, { startNum: 0 })).links.more?.[0] ?? '',
    );
    await npr.getOrganizationOverview(901);
    await npr.getOrganizationCategory(901, 'podcast');
    await npr.getSearchRecommendations('the');
    for (const search of [
      {},
      { q: 'KXQZ' },
      { city: 'Lantern Bay', state: 'OR' },
      { lat: 44.5, lon: -72 },
    ]) {
      await npr.searchStations(search);
    }
    await npr.getStationById(902);
    await npr.getAds();
    await npr.getAds({ forceResult: true, adCount: 1 });
    await npr.receiveAdTracking([{ adId: '1', event: 'midpoint' }], { userAgent: 'A TV' });
    await npr.sendDonationEmail();

    // One of each kind of error: 400, 404, 503, 429 and 401.
    await npr.updateStations([1]).catch(refused);
    await npr.getStationById(1).catch(refused);
    outage = true;
    await npr.getUser().catch(refused);
    await browser.post('/auth/refresh');
    outage = false;
    state.settings.dailyLimit = state.apiCalls + 1;
    await npr.getPromo();
    await npr.getPromo().catch(refused);
    state.apiCalls = 0;
    await npr.deleteUser();
    await npr.getUser().catch(refused);
    return exchanges;
  } finally {
    await bff.close();
    await Promise.all([http.close(), standIn.close()]);
  }
}

/** The host that the preset would have called: by the client's mount, or else by its endpoints. */
function serverOf(mount: string | undefined, path: string): string {
  const endpoint = Object.values({ ...preset.endpoints }).find(
    (url) => new URL(url).pathname === path,
  );
  return new URL((mount ? preset.apis?.[mount] : endpoint) ?? 'https://unknown.example').origin;
}
