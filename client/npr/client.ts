import type { Client } from '../types.js';
import {
  check,
  checkChoice,
  checkCount,
  checkId,
  checkList,
  checkRating,
  checkStationSearch,
  checkText,
  MAX_RATED_SECONDS,
  spellCity,
} from './checks.js';
import { createTransport, pathOfLink } from './transport.js';
import type { NprClient, NprClientOptions } from './types.js';

const CATEGORIES = ['newscast', 'story', 'podcast'];
const AD_EVENTS = ['start', 'firstQuartile', 'midpoint', 'thirdQuartile', 'complete'];

/** NPR One's API, called through the BFF as whoever is signed in to `auth`. */
export function createNprClient(
  auth: Pick<Client, 'fetch'>,
  options: NprClientOptions = {},
): NprClient {
  const { send, document } = createTransport(auth, options);

  // Each method that checks its arguments is async, so that every failure is a rejection.
  return {
    getUser: ({ signal } = {}) => document('/identity/v2/user', { signal }),

    deleteUser: ({ signal } = {}) => document('/identity/v2/user', { method: 'DELETE', signal }),

    async updateStations(stationIds, { signal } = {}) {
      checkList('stationIds', stationIds);
      const json = stationIds.map((id) => checkId('stationId', id));
      return document('/identity/v2/stations', { method: 'PUT', json, signal });
    },

    async postFollowing(affiliation, { signal } = {}) {
      const id = String(checkId('id', affiliation?.id));
      check(typeof affiliation.following === 'boolean', 'following', 'true or false');
      const href =
        affiliation.href ?? `https://listening.api.npr.org/v2/aggregation/${id}/recommendations`;
      const json = { ...affiliation, id, href };
      return document('/identity/v2/following', { method: 'POST', json, signal });
    },

    async inheritFromTempUser(tempUserId, { signal } = {}) {
      const query = { temp_user: checkId('tempUserId', tempUserId) };
      return document('/identity/v2/user/inherit', { method: 'POST', query, signal });
    },

    getRecommendations: ({ signal, ...query } = {}) =>
      document('/listening/v2/recommendations', { query, signal }),

    async postRating(ratings, { signal, ...query } = {}) {
      const json = Array.isArray(ratings) ? ratings : [ratings];
      checkList('ratings', json);
      json.forEach(checkRating);
      return document('/listening/v2/ratings', { method: 'POST', query, json, signal });
    },

    async rate(item, changes, { recommend = true, signal } = {}) {
      check(item?.attributes?.rating, 'recommendation', 'an item of a list of recommendations');
      const timestamp = new Date().toISOString();
      const rating = { ...item.attributes.rating, timestamp, ...changes };
      // A player's position has a fraction, and a long show outlasts NPR's limit.
      rating.elapsed = Math.min(Math.floor(rating.elapsed), MAX_RATED_SECONDS);
      checkRating(rating);

      const link = item.links[recommend ? 'recommendations' : 'ratings']?.[0];
      const call = { method: 'POST' as const, json: [rating], signal };
      return link
        ? document(pathOfLink(link), call)
        : document('/listening/v2/ratings', { ...call, query: { recommend } });
    },

    getChannels: ({ signal, ...query } = {}) =>
      document('/listening/v2/channels', { query, signal }),

    getHistory: ({ signal } = {}) => document('/listening/v2/history', { signal }),

    getPromo: ({ signal } = {}) => document('/listening/v2/promo/recommendations', { signal }),

    async getAggRecommendations(aggId, { signal, ...query } = {}) {
      if (query.startNum !== undefined) checkId('startNum', query.startNum);
      const path = `/listening/v2/aggregation/${checkId('aggId', aggId)}/recommendations`;
      return document(path, { query, signal });
    },

    async getOrganizationOverview(orgId, { signal } = {}) {
      return document(`${organization(orgId)}/recommendations`, { signal });
    },

    async getOrganizationCategory(orgId, category, { signal } = {}) {
      checkChoice('category', category, CATEGORIES);
      return document(`${organization(orgId)}/categories/${category}/recommendations`, { signal });
    },

    async getSearchRecommendations(searchTerms, { signal } = {}) {
      checkText('searchTerms', searchTerms);
      return document('/listening/v2/search/recommendations', { query: { searchTerms }, signal });
    },

    async searchStations({ signal, ...query } = {}) {
      if (typeof query.city === 'string') query.city = spellCity(query.city);
      checkStationSearch(query);
      return document('/station/v3/stations', { query, signal });
    },

    async getStationById(stationId, { signal } = {}) {
      return document(`/station/v3/stations/${checkId('stationId', stationId)}`, { signal });
    },

    async getAds({ signal, ...query } = {}) {
      if (query.adCount !== undefined) checkCount('adCount', query.adCount, 1, 5);
      const response = await send('/sponsorship/v2/ads', { query, signal });
      return response.status === 202 ? undefined : response.text();
    },

    async receiveAdTracking(events, { signal, ...listener } = {}) {
      checkList('events', events);
      for (const { adId, event } of events) {
        checkText('adId', adId);
        checkChoice('event', event, AD_EVENTS);
      }
      const items = events.map((event) => envelope(event));
      await send('/sponsorship/v2/ads', {
        method: 'POST',
        json: envelope(listener, items),
        signal,
      });
    },

    async sendDonationEmail({ signal } = {}) {
      await send('/api/localactivation/v2/donate_email', { cache: 'no-store', signal });
    },

    follow: async (link, { signal } = {}) => document(pathOfLink(link), { signal }),
  };
}

function organization(orgId: number | string): string {
  return `/listening/v2/organizations/${checkId('orgId', orgId)}`;
}

function envelope(attributes: object, items: object[] = []): object {
  return { version: '1.0', href: '', attributes, items, links: {}, errors: [] };
}
