import { describe, expect, test } from 'vitest';
import { createNprClient, NprError, type Aggregation } from '../../client/npr/index.js';
import { CloakroomError } from '../../shared/errors.js';
import { fetchAs, login } from './login.js';
import { startNpr } from './rig.js';

async function startClient(options?: Parameters<typeof startNpr>[0]) {
  const rig = await startNpr(options);
  const browser = rig.visitor();
  await login(browser);
  rig.calls.length = 0;
  const npr = createNprClient({ fetch: fetchAs(browser) }, { advertisingId: 'tv-1' });
  return { ...rig, browser, npr };
}

const titles = ({ items }: { items: { attributes: { title: string } }[] }) =>
  items.map(({ attributes }) => attributes.title);

test('the identity operations read and change the account', async () => {
  const { npr, state, live } = await startClient();
  expect((await npr.getUser()).attributes.firstName).toBe('Demo');
  expect((await npr.updateStations(['902'])).attributes.organizations[0]?.call).toBe('WXQZ');
  const following = await npr.postFollowing({ id: 7002, following: true });
  expect(following.attributes.affiliations).toMatchObject([{ id: '7002' }]);

  const guest = state.createAccount(true);
  guest.ratings.push({ mediaId: '7002:story-1', rating: 'SKIP' });
  await npr.inheritFromTempUser(guest.id);
  expect(titles(await npr.getHistory())).toEqual(['The lighthouse keeper who counts moths']);

  await npr.sendDonationEmail();
  expect(state.listener.donationEmails).toBe(1);
  await npr.deleteUser();
  expect(live()).toEqual([]);
});

test('the listening operations find what they are asked for', async () => {
  const { npr } = await startClient();
  const shared = await npr.getRecommendations({ sharedMediaId: '7003:story-5' });
  expect(titles(shared)[0]).toBe('The last maker of paper globes');
  expect((await npr.getChannels({ exploreOnly: true })).items).toHaveLength(1);
  expect((await npr.getPromo()).items).toHaveLength(1);
  expect((await npr.getAggRecommendations(7002, { startNum: 2 })).items).toHaveLength(1);
  expect((await npr.getOrganizationOverview(902)).attributes.brand.call).toBe('WXQZ');
  expect((await npr.getOrganizationCategory('901', 'podcast')).items).toHaveLength(2);
  const terms = 'bell & whistle? 100% +é#';
  expect((await npr.getSearchRecommendations(terms)).attributes.query).toBe(terms);
});

test('stations are found by position, place, name, id or nothing', async () => {
  const { npr } = await startClient();
  const searches = [{ lat: 0, lon: 0 }, { city: 'Thimble Falls', state: 'VT' }, { q: 'wxqz' }, {}];
  const found = await Promise.all(searches.map((search) => npr.searchStations(search)));
  expect(found.map(({ items }) => items[0]?.attributes.orgId)).toEqual([
    '902',
    '902',
    '902',
    '901',
  ]);
  expect((await npr.getStationById('902')).attributes.brand.frequency).toBe('91.7');
});

test.each([
  ['Winston-Salem', 'Winston Salem'],
  ['Cañon City', 'Canon City'],
  ['Coeur d’Alene', "Coeur d'Alene"],
])('%s is sent as NPR spells cities', async (city, sent) => {
  const { npr, calls } = await startClient();
  await npr.searchStations({ city });
  expect(new URLSearchParams(calls[0]?.url.split('?')[1]).get('city')).toBe(sent);
});

test('ads are undefined until NPR has them, then XML, and can be tracked', async () => {
  const { npr, calls } = await startClient();
  expect(await npr.getAds()).toBeUndefined();
  expect((await npr.getAds({ adCount: 2 }))?.match(/<Ad /g)).toHaveLength(2);
  await npr.receiveAdTracking([{ adId: '1', event: 'start' }], {
    userAgent: 'A TV',
    listenerId: 4200,
  });
  expect(JSON.parse(calls[2]?.body ?? '')).toMatchObject({
    attributes: { userAgent: 'A TV', listenerId: 4200 },
    items: [{ attributes: { adId: '1', event: 'start' } }],
  });
});

test('the advertising id goes only with recommendations, ratings and ads', async () => {
  const { npr, calls } = await startClient();
  const { items } = await npr.getRecommendations();
  await npr.postRating(items.map(({ attributes }) => attributes.rating));
  await npr.getAds();
  await npr.getUser();
  await npr.getPromo();
  const told = calls.filter(({ headers }) => headers['x-advertising-id'] === 'tv-1');
  expect(told.map(({ path }) => path)).toEqual(['/v2/recommendations', '/v2/ratings', '/v2/ads']);
});

describe('links', () => {
  test.each([
    [true, 'recommendations', 6],
    [false, 'ratings', 0],
  ])('a whole rating goes to its own link (recommend: %s)', async (recommend, relation, count) => {
    const { npr, calls, state } = await startClient();
    const [story] = (await npr.getRecommendations()).items;
    if (!story) throw new Error('No story');
    const next = await npr.rate(story, { rating: 'THUMBUP', elapsed: 12.7 }, { recommend });

    expect(next.items).toHaveLength(count);
    expect(`https://listening.api.npr.org${calls[1]?.url}`).toBe(story.links[relation]?.[0]?.href);
    expect(state.listener.ratings).toEqual([
      { ...story.attributes.rating, rating: 'THUMBUP', elapsed: 12, timestamp: expect.any(String) },
    ]);
  });

  test('the next page can be followed', async () => {
    const { npr } = await startClient();
    const first = await npr.getAggRecommendations(7002);
    const second = await npr.follow<Aggregation>(first.links.more?.[0] ?? '');
    expect(titles(second)).toEqual(['Why the whole town whistles the same tune']);
  });

  test('each host has its own mount, which no link can leave', async () => {
    const asked: unknown[] = [];
    const fetch = async (url: unknown) => (asked.push(url), Response.json({}));
    const npr = createNprClient({ fetch }, { baseUrl: 'https://bff.example/one/' });
    await npr.follow('https://station.api.npr.org/v3/stations?b=%2f&a=1+2&a#top');
    await npr.follow('http://api.npr.org/listening/v2/history');
    await npr.follow('https://identity.api.npr.org/../%2e%2e/auth/session');
    expect(asked).toEqual([
      'https://bff.example/one/station/v3/stations?b=%2f&a=1+2&a',
      'https://bff.example/one/api/listening/v2/history',
      'https://bff.example/one/identity/auth/session',
    ]);
  });
});

test('what NPR would refuse fails before the call, and names the argument', async () => {
  const { npr, calls } = await startClient();
  const [story] = (await npr.getRecommendations()).items as never[];
  const wrong = (value?: unknown) => value as never;
  const cases: [string, Promise<unknown>][] = [
    ['lon', npr.searchStations({ lat: 44 })],
    ['lat', npr.searchStations({ lon: 0 })],
    ['lat', npr.searchStations({ lat: 91, lon: 0 })],
    ['lon', npr.searchStations({ lat: 0, lon: NaN })],
    ['state', npr.searchStations({ state: 'Ohio' })],
    ['city', npr.searchStations({ city: '90210' })],
    ['stationId', npr.getStationById('../user')],
    ['stationId', npr.updateStations([1.5])],
    ['stationIds', npr.updateStations([])],
    ['following', npr.postFollowing(wrong({ id: 7002 }))],
    ['id', npr.postFollowing(wrong())],
    ['tempUserId', npr.inheritFromTempUser('')],
    ['aggId', npr.getAggRecommendations(wrong())],
    ['startNum', npr.getAggRecommendations(7002, { startNum: -1 })],
    ['orgId', npr.getOrganizationOverview('KXQZ')],
    ['category', npr.getOrganizationCategory(901, wrong('music'))],
    ['searchTerms', npr.getSearchRecommendations(' ')],
    ['adCount', npr.getAds({ adCount: 6 })],
    ['event', npr.receiveAdTracking([{ adId: '1', event: wrong('end') }])],
    ['ratings', npr.postRating([])],
    ['mediaId', npr.postRating(wrong({ rating: 'START' }))],
    ['rating', npr.rate(wrong(story), { rating: 'liked' })],
    ['elapsed', npr.rate(wrong(story), { rating: 'SKIP', elapsed: -1 })],
    ['recommendation', npr.rate(wrong(), { rating: 'SKIP' })],
    ['link', npr.follow('https://listening.api.npr.org.example/v2/history')],
    ['link', npr.follow('https://authorization.api.npr.org/v2/token')],
    ['link', npr.follow(wrong())],
  ];
  const failures = await Promise.all(cases.map(([, call]) => call.catch((error) => error)));
  expect(failures).toMatchObject(
    cases.map(([name]) => ({
      code: 'invalid_request',
      message: expect.stringMatching(`^"${name}"`),
    })),
  );
  expect(calls).toHaveLength(1);
});

describe('errors', () => {
  const failure = (call: Promise<unknown>) => call.catch((error: unknown) => error);

  test("NPR's become NprError, with the rate-limit figures", async () => {
    const { npr } = await startClient({ npr: { dailyLimit: 2 } });
    const missing = await failure(npr.getStationById(1));
    expect(missing).toBeInstanceOf(NprError);
    expect(missing).toMatchObject({
      message: 'NPR answered 404: No such station',
      status: 404,
      errors: [{ code: 404, text: 'No such station' }],
      rateLimit: { limit: 2, remaining: 0, reset: 3600 },
      retryAfter: undefined,
    });
    expect(await failure(npr.getUser())).toMatchObject({ status: 429, retryAfter: 3600 });
  });

  test("a 503's date becomes seconds, and the donation email is not tried again", async () => {
    const { npr, fail, calls } = await startClient();
    fail(503);
    const error = await failure(npr.sendDonationEmail());
    expect(error).toMatchObject({ status: 503, retryAfter: expect.closeTo(30, -1) });
    expect(calls).toHaveLength(1);
  });

  test.each([
    [
      400,
      '<VAST><error>a &lt; b &amp;amp;</error><Error><![CDATA[<c>]]></Error></VAST>',
      ['a < b &amp;', '<c>'],
    ],
    [502, '<h1>Bad gateway</h1>', []],
    [200, '<h1>Join our Wi-Fi</h1>', []],
    [500, 'null', []],
  ])('a %i with %s is an NprError too', async (status, body, texts) => {
    const npr = createNprClient({ fetch: async () => new Response(body, { status }) });
    const errors = texts.map((text) => ({ code: status, text }));
    expect(await failure(npr.getUser())).toMatchObject({ name: 'NprError', status, errors });
  });

  test("the BFF's stay CloakroomError, and an abort stays an abort", async () => {
    const { npr, browser } = await startClient();
    const signal = AbortSignal.abort();
    expect(await failure(npr.getUser({ signal }))).toMatchObject({ name: 'AbortError' });
    await browser.post('/auth/logout');
    const error = await failure(npr.getUser());
    expect(error).toBeInstanceOf(CloakroomError);
    expect(error).toMatchObject({ code: 'login_required' });
  });
});
