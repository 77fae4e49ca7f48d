import type { Config } from './config/schema.js';
import { Bindings } from './features/binding/bindings.js';
import type { BindingRule } from './features/binding/check.js';
import { BindingRoutes } from './features/binding/routes.js';
import { Pairings } from './features/pairing/pairings.js';
import type { Policies } from './flows/access/policies.js';
import { BrowserLogins } from './flows/login/browser-login.js';
import { DeviceLogins } from './flows/login/device-login.js';
import { LateProfiles } from './flows/login/late-profiles.js';
import { Redemptions } from './flows/login/redemptions.js';
import { SessionIssuer } from './flows/login/session-issuer.js';
import type { LogoutTimes } from './flows/logout/logout-times.js';
import type { ClaimsCheck } from './flows/refresh/claims-check.js';
import { createRateLimiter } from './http/rate-limit.js';
import { createAuthApp, type AppParts } from './routes/app.js';
import type { AuthApp } from './routes/auth-routes.js';
import type { Storage } from './sessions/storage.js';

type MadeHere =
  'signIns' | 'logins' | 'pairings' | 'deviceLogins' | 'binding' | 'rateLimit' | 'redemptions';
type Given = Omit<AppParts, MadeHere> & {
  policies: Policies;
  bindingRule: BindingRule;
  claimsCheck: ClaimsCheck;
  logoutTimes: LogoutTimes;
};

/** Makes the ways to sign in, and the Koa app. A proxied call or a `/verify` needs none of it. */
export function assembleRoutes(config: Config, storage: Storage, given: Given): AuthApp {
  const { secrets } = config;
  const { proofs } = given;
  const lateProfiles = new LateProfiles({ ...given, amendable: !storage.cookieStore });
  const signIns = new SessionIssuer({ ...given, lateProfiles });
  const redemptions = new Redemptions(given.store, given.envelopes, given.leases);
  const pairings = new Pairings(config, given);
  const binding =
    proofs &&
    new BindingRoutes({ ...given, proofs, bindings: new Bindings({ ...given, secrets }) });
  return createAuthApp(config, {
    ...given,
    signIns,
    pairings,
    binding,
    redemptions,
    logins: new BrowserLogins({ ...given, signIns, redemptions }),
    deviceLogins: new DeviceLogins({ ...given, signIns, pairings }),
    rateLimit: createRateLimiter(config, storage),
  });
}
