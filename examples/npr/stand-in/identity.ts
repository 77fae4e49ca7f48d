import type Router from '@koa/router';
import { SHOWS, STATIONS } from './content.js';
import { document, ensure, operation, readJson, readParams } from './http.js';
import { showAddress } from './listening.js';
import type { Account, State } from './state.js';

export function identityRoutes(router: Router, state: State): void {
  /** A change to the account, which is answered with the account. */
  const change = (status: number, apply: Parameters<typeof operation>[2]) =>
    operation(state, 'identity.write', (ctx, account) => {
      apply(ctx, account);
      ctx.status = status;
      return userDocument(account);
    });

  router.get(
    '/v2/user',
    operation(state, 'identity.readonly', (_ctx, account) => userDocument(account)),
  );

  router.delete(
    '/v2/user',
    change(200, (_ctx, account) => {
      for (const pair of state.pairs) if (pair.account === account) state.pairs.delete(pair);
    }),
  );

  router.put(
    '/v2/stations',
    change(201, (ctx, account) => {
      const ids = readJson(ctx);
      const station = Array.isArray(ids) && STATIONS.find(({ id }) => id === ids[0]);
      ensure(station, 400, 'The body must list the ids of stations, as numbers');
      account.stations = [...new Set([station.id, ...account.stations])];
    }),
  );

  router.post(
    '/v2/following',
    change(201, (ctx, account) => {
      const { id, following } = Object(readJson(ctx)) as Record<string, unknown>;
      const show = SHOWS.find((known) => known.id === Number(id));
      ensure(show && typeof following === 'boolean', 400, 'A known id and following are required');
      if (following) account.following.add(show.id);
      else account.following.delete(show.id);
    }),
  );

  router.post(
    '/v2/user/inherit',
    change(202, (ctx, account) => {
      const id = Number(readParams(ctx.querystring, ['temp_user']).temp_user);
      const guest = state.accounts.find((other) => other.guest && other.id === id);
      ensure(guest && !account.guest, 400, 'Only a listener can inherit, and only from a guest');
      account.ratings.push(...guest.ratings.splice(0));
    }),
  );

  router.get(
    '/localactivation/v2/donate_email',
    operation(state, 'localactivation', (_ctx, account) => {
      ensure(!account.guest, 400, 'A guest has no email address');
      account.donationEmails++;
      return document('https://api.npr.org/localactivation/v2/donate_email');
    }),
  );
}

function userDocument({ id, guest, stations, following }: Account): object {
  return document('https://identity.api.npr.org/v2/user', {
    id: `${id}`,
    ...(!guest && { email: 'demo@example.com', firstName: 'Demo', lastName: 'Listener' }),
    cohort: { id: '1', name: 'Stand-in' },
    algolia: [],
    organizations: stations
      .flatMap((own) => STATIONS.filter((station) => station.id === own))
      .map(({ id, name, call, city }) => ({ id: `${id}`, displayName: name, call, city })),
    affiliations: SHOWS.filter((show) => following.has(show.id)).map((show) => ({
      id: `${show.id}`,
      title: show.title,
      href: showAddress(show),
      following: true,
    })),
  });
}
