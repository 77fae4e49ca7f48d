import { createLogger } from './base/logger.js';
import { Monitor } from './base/monitor.js';
import type { Store } from './config/extensions.js';
import type { Config } from './config/schema.js';
import { siteOf } from './config/site.js';
import { BindingRule } from './features/binding/check.js';
import { Proofs } from './features/binding/proofs.js';
import { Access } from './flows/access/access.js';
import { Policies } from './flows/access/policies.js';
import { LogoutTimes } from './flows/logout/logout-times.js';
import { Logouts } from './flows/logout/logouts.js';
import { Revocations } from './flows/logout/revocations.js';
import { UserSessions } from './flows/logout/user-sessions.js';
import { Backoff } from './flows/refresh/backoff.js';
import { ClaimsCheck } from './flows/refresh/claims-check.js';
import { Confirmations } from './flows/refresh/confirmation.js';
import { FreshTokens } from './flows/refresh/fresh-tokens.js';
import { Refresher } from './flows/refresh/refresher.js';
import { Router } from './hosts/router.js';
import { callerReader } from './http/caller.js';
import { RequestContexts } from './http/contexts.js';
import { Cookies } from './http/cookies.js';
import { Origins } from './http/origins.js';
import { Streams } from './http/streams.js';
import { RecordCookies } from './http/tickets/record-cookies.js';
import { TicketCookie } from './http/tickets/ticket-cookie.js';
import { Tickets } from './http/tickets/tickets.js';
import { Providers } from './oauth/providers.js';
import { ApiProxy } from './proxy/proxy.js';
import { AuthRoutes } from './routes/auth-routes.js';
import { Guards } from './routes/protect/guards.js';
import { Envelopes } from './sessions/envelope.js';
import { Leases } from './sessions/leases.js';
import { PendingWrites } from './sessions/pending-writes.js';
import { recordStoreOf } from './sessions/record-store.js';
import { Sessions } from './sessions/sessions.js';
import { openStorage } from './sessions/storage.js';

/** What the ways in, under `hosts/`, are built on. */
export interface Core {
  secrets: string[];
  monitor: Monitor;
  providers: Providers;
  store: Store;
  leases: Leases;
  sessions: Sessions;
  access: Access;
  logouts: Logouts;
  freshTokens: FreshTokens;
  userSessions: UserSessions;
  contexts: RequestContexts;
  router: Router;
  close(): Promise<void>;
}

/**
 * Makes the parts of a BFF, from the store upwards, and knows in what order to close them. Those
 * that only the routes use wait for the first call to one, in `assemble-routes.ts`.
 */
export function assemble(config: Config): Core {
  const { limits, secrets } = config;
  const site = siteOf(config);
  const monitor = new Monitor(createLogger(config.logger));
  const providers = new Providers(config);

  const envelopes = new Envelopes(secrets, config.sealer, limits.storeTimeoutSeconds * 1000);
  const storage = openStorage(config, envelopes, monitor.log);
  const { store, cookieStore } = storage;
  const cookies = new Cookies(site, config.session);
  const sessions = new Sessions(
    cookieStore ?? recordStoreOf(store),
    store,
    envelopes,
    config.session,
  );
  const transport = cookieStore
    ? new RecordCookies(cookies, secrets, cookieStore, monitor)
    : new TicketCookie(cookies, secrets);
  // A refresh may have to fetch the provider's metadata and keys as well.
  const leases = new Leases(store, 3 * limits.providerTimeoutSeconds * 1000);

  const { deviceBound } = config.session;
  const bindingRule = new BindingRule(deviceBound !== false, monitor);
  const policies = new Policies(config, monitor.log);
  const revocations = new Revocations({ store, envelopes, leases, providers, monitor });
  const logoutTimes = new LogoutTimes(store);
  const logouts = new Logouts({
    bindingRule,
    store,
    sessions,
    providers,
    revocations,
    logoutTimes,
    monitor,
  });
  const writes = new PendingWrites();
  const backoff = new Backoff(store, envelopes);
  const claimsCheck = new ClaimsCheck({ sessions, writes, backoff, policies, logouts, monitor });
  const refresher = new Refresher({
    sessions,
    writes,
    leases,
    backoff,
    claimsCheck,
    logouts,
    revocations,
    monitor,
  });
  const { unconfirmedSeconds } = config.session;
  const confirmations = new Confirmations({
    refresher,
    claimsCheck,
    logouts,
    unconfirmedSeconds,
  });
  const access = new Access({
    bindingRule,
    sessions,
    writes,
    providers,
    policies,
    confirmations,
    claimsCheck,
  });
  const freshTokens = new FreshTokens(access, confirmations, refresher);
  const userSessions = new UserSessions({ sessions, access, logouts, bindingRule });

  const origins = new Origins(site, config.packagedApps);
  const proofs = deviceBound ? new Proofs(cookies, secrets, deviceBound, monitor.log) : undefined;
  const tickets = new Tickets(cookies, transport, config, proofs);
  const callerOf = callerReader(config.trustProxy);
  const contexts = new RequestContexts({ tickets, sessions, providers, callerOf, proofs });
  const streams = new Streams(unconfirmedSeconds);

  const doors = {
    site,
    providers,
    access,
    freshTokens,
    contexts,
    origins,
    tickets,
    streams,
    monitor,
  };
  const proxy = new ApiProxy(config, doors);
  const guards = new Guards(config.protect, { ...doors, cookies, proofs });
  const auth = new AuthRoutes(config, { ...doors, limits }, async (entrance) => {
    const { assembleRoutes } = await import('./assemble-routes.js');
    return assembleRoutes(config, storage, {
      ...{ ...doors, ...entrance, limits, store, envelopes, sessions, leases },
      ...{ cookies, proofs, callerOf, policies, bindingRule, revocations, logouts, userSessions },
      ...{ claimsCheck, logoutTimes },
    });
  });

  return {
    ...{ secrets, monitor, providers, store, leases, sessions },
    ...{ access, freshTokens, logouts, userSessions, contexts },
    router: new Router(site.subPath, auth, proxy, guards, tickets),
    async close() {
      streams.close();
      await refresher.close();
      await Promise.all([proxy.close(), revocations.close()]);
      await leases.close();
      await storage.close();
    },
  };
}
