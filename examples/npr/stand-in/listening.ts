import type Router from '@koa/router';
import { SHOWS, STORIES, type Show, type Station, type Story } from './content.js';
import { document, ensure, operation, readJson, readParams } from './http.js';
import type { Account, State } from './state.js';
import { brandOf, findStation } from './stations.js';

const API = 'https://listening.api.npr.org/v2';
const PAGE_SIZE = 2;
/** Spelled so that any parsing and rewriting of a link's query would show. */
const FLOW = 'flow=a%20b+c%2f~,d';
/** A field that no client knows, and that each must send back. */
const UNKNOWN_FIELD = 'shelf';
const RATING_FIELDS = 'mediaId origin rating elapsed duration timestamp channel cohort'.split(' ');

export const showAddress = ({ id }: Show): string => `${API}/aggregation/${id}/recommendations`;
const link = (href: string, type = 'application/json') => [{ href, 'content-type': type }];

export function listeningRoutes(router: Router, state: State): void {
  type Query = Record<string, string | undefined>;
  type Answer = (query: Query, account: Account) => object;
  const get = (path: string, known: string[], answer: Answer) =>
    router.get(
      `/v2${path}`,
      operation(state, 'listening.readonly', (ctx, account) =>
        answer({ ...readParams(ctx.querystring, known), ...ctx.params }, account),
      ),
    );

  get('/recommendations', ['channel', 'sharedMediaId', 'notifiedMediaId'], (query, account) => {
    const wanted = query.sharedMediaId ?? query.notifiedMediaId;
    const first = STORIES.filter(({ uid }) => uid === wanted);
    return list('/recommendations', [...new Set([...first, ...upNext(account)])]);
  });

  router.post(
    '/v2/ratings',
    operation(state, 'listening.write', (ctx, account) => {
      const { recommend, flow } = readParams(ctx.querystring, ['channel', 'recommend', 'flow']);
      ensure(!flow || ctx.querystring.endsWith(FLOW), 400, "The link's query was changed");
      const ratings = readJson(ctx);
      ensure(Array.isArray(ratings), 400, 'The body must be a list of ratings');
      for (const field of [...RATING_FIELDS, UNKNOWN_FIELD]) {
        const present = ratings.every((rating) => field in Object(rating));
        ensure(present, 400, `A rating lacks its ${field}`);
      }
      account.ratings.push(...ratings);
      return list('/ratings', recommend === 'false' ? [] : upNext(account));
    }),
  );

  get('/history', [], (_query, account) => list('/history', heard(account).reverse()));

  get('/promo/recommendations', [], () => list('/promo/recommendations', STORIES.slice(-1)));

  get('/channels', ['exploreOnly'], ({ exploreOnly }) => {
    const channels = [
      { id: 'npr', fullName: 'Your mix', description: 'A bit of everything' },
      { id: 'shows', fullName: 'Shows', description: 'The long ones' },
    ].map((channel) => document(`${API}/recommendations?channel=${channel.id}`, channel));
    const shown = channels.slice(exploreOnly === 'true' ? 1 : 0);
    return document(`${API}/channels`, { defaultChannel: 'npr' }, shown);
  });

  get('/aggregation/:aggId/recommendations', ['startNum'], ({ aggId, startNum }) => {
    const show = SHOWS.find(({ id }) => `${id}` === aggId);
    ensure(show, 404, 'No such show');
    return showDocument(show, Number(startNum ?? 0));
  });

  get('/organizations/:orgId/recommendations', [], ({ orgId }) => {
    const station = findStation(orgId);
    return document(
      `${API}/organizations/${orgId}/recommendations`,
      { type: 'organization', brand: brandOf(station) },
      SHOWS.map(({ category }) => categoryDocument(station, category)),
    );
  });

  get('/organizations/:orgId/categories/:category/recommendations', [], ({ orgId, category }) =>
    categoryDocument(findStation(orgId), category),
  );

  get('/search/recommendations', ['searchTerms'], ({ searchTerms: query }) => {
    ensure(query, 400, 'searchTerms is required');
    const matches = ({ title }: Show | Story) => title.toLowerCase().includes(query.toLowerCase());
    return document(`${API}/search/recommendations`, { query }, [
      ...SHOWS.filter(matches).map((show) => showDocument(show, 0)),
      ...STORIES.filter(matches).map(storyDocument),
    ]);
  });
}

/** In the order in which they were last rated. */
function heard({ ratings }: Account): Story[] {
  const latestFirst = new Set(ratings.map(({ mediaId }) => mediaId).reverse());
  return [...latestFirst].reverse().flatMap((id) => STORIES.filter(({ uid }) => uid === id));
}

/** What has been rated goes to the back, so the stories never run out. */
function upNext(account: Account): Story[] {
  const rated = heard(account);
  return [...STORIES.filter((story) => !rated.includes(story)), ...rated];
}

function list(path: string, stories: Story[]): object {
  return document(API + path, {}, stories.map(storyDocument));
}

function storyDocument({ uid, show, title, description, seconds: duration }: Story): object {
  const rating = {
    mediaId: uid,
    origin: 'STANDIN',
    rating: 'START',
    elapsed: 0,
    duration,
    timestamp: new Date().toISOString(),
    channel: 'npr',
    cohort: '1',
    [UNKNOWN_FIELD]: { row: show.id },
  };
  const story = { uid, title, description, duration, program: show.title, rating };
  const attributes = { ...story, type: 'audio', skippable: true, rationale: 'Picked for you' };
  return document(`${API}/recommendations?sharedMediaId=${uid}`, attributes, [], {
    audio: link(`https://audio.example/${encodeURIComponent(uid)}.mp3`, 'audio/mp3'),
    up: link(showAddress(show)),
    recommendations: link(`${API}/ratings?channel=npr&recommend=true&${FLOW}`),
    ratings: link(`${API}/ratings?channel=npr&recommend=false&${FLOW}`),
  });
}

function showDocument(show: Show, start: number): object {
  const episodes = STORIES.filter((story) => story.show === show);
  const end = start + PAGE_SIZE;
  return document(
    showAddress(show),
    { type: 'aggregation', affiliation: `${show.id}`, title: show.title },
    episodes.slice(start, end).map(storyDocument),
    end < episodes.length ? { more: link(`${showAddress(show)}?startNum=${end}`) } : {},
  );
}

function categoryDocument({ id }: Station, category: string | undefined): object {
  const stories = STORIES.filter(({ show }) => show.category === category);
  ensure(stories.length > 0, 404, 'No such category');
  const href = `${API}/organizations/${id}/categories/${category}/recommendations`;
  return document(href, { type: 'category', title: category }, stories.map(storyDocument));
}
