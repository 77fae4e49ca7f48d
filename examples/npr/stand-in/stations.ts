import type Router from '@koa/router';
import { HOME_STATION, STATIONS, type Station } from './content.js';
import { document, ensure, operation, readParams } from './http.js';
import type { State } from './state.js';

const API = 'https://station.api.npr.org/v3/stations';

export function stationRoutes(router: Router, state: State): void {
  router.get(
    '/v3/stations',
    operation(state, undefined, (ctx) => {
      const query = readParams(ctx.querystring, ['q', 'city', 'state', 'lat', 'lon']);
      return document(API, {}, search(query).map(stationDocument));
    }),
  );

  router.get(
    '/v3/stations/:id',
    operation(state, undefined, (ctx) => stationDocument(findStation(ctx.params.id))),
  );
}

export function findStation(wanted: string | undefined): Station {
  const station = STATIONS.find(({ id }) => `${id}` === wanted);
  ensure(station, 404, 'No such station');
  return station;
}

export function brandOf({ name, call, frequency, tagline, city, state }: Station): object {
  return { name, call, frequency, tagline, band: 'FM', marketCity: city, marketState: state };
}

function search({ q, city, state, lat, lon }: Record<string, string | undefined>): Station[] {
  ensure(!lat === !lon, 400, 'lat and lon come together');
  ensure(/^[a-z '.]*$/i.test(city ?? ''), 400, 'city has a character that is not allowed');
  ensure(/^([A-Z]{2})?$/.test(state ?? ''), 400, 'state must be two capitals');
  if (lat) {
    const distance = (to: Station) => Math.hypot(to.lat - Number(lat), to.lon - Number(lon));
    return STATIONS.toSorted((a, b) => distance(a) - distance(b));
  }
  if (city || state) {
    return STATIONS.filter((s) => (city ?? s.city) === s.city && (state ?? s.state) === s.state);
  }
  if (!q) return [HOME_STATION];
  return STATIONS.filter((s) => `${s.name} ${s.call}`.toLowerCase().includes(q.toLowerCase()));
}

function stationDocument(station: Station): object {
  const orgId = `${station.id}`;
  const attributes = {
    orgId,
    guid: orgId.padStart(32, '0'),
    brand: brandOf(station),
    eligibility: { nprOne: true, musicOnly: false, format: 'Public Radio', status: '1' },
    network: { currentOrgId: orgId, usesInheritance: false },
  };
  const href = `https://${station.call.toLowerCase()}.example/`;
  return document(`${API}/${orgId}`, attributes, [], {
    brand: [{ rel: 'homepage', href, 'content-type': 'text/html' }],
  });
}
