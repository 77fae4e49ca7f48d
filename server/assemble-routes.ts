import type { Config } from './config/schema.js';
import type { Admission } from './flows/admission.js';
import type { BindingRule } from './flows/binding-rule.js';
import { Bindings } from './flows/bindings.js';
import { DeviceLogins } from './flows/device.js';
import { LateProfiles } from './flows/late-profiles.js';
import { Logins } from './flows/login.js';
import { Pairings } from './flows/pairing.js';
import { Redemptions } from './flows/redemptions.js';
import type { Review } from './flows/review.js';
import { SignIns } from './flows/sign-in.js';
import type { SignOuts } from './flows/sign-outs.js';
import { createRateLimiter } from './http/rate-limit.js';
import { createAuthApp, type AppParts } from './routes/app.js';
import { BindingRoutes } from './routes/binding.js';
import type { AuthApp } from './routes/entrance.js';
import type { Storage } from './sessions/storage.js';

type MadeHere =
  'signIns' | 'logins' | 'pairings' | 'deviceLogins' | 'binding' | 'rateLimit' | 'redemptions';
type Given = Omit<AppParts, MadeHere> & {
  admission: Admission;
  bindingRule: BindingRule;
  review: Review;
  signOuts: SignOuts;
};

/** Makes the ways to sign in, and the Koa app. A proxied call or a `/verify` needs none of it. */
export function assembleRoutes(config: Config, storage: Storage, given: Given): AuthApp {
  const { secrets } = config;
  const { proofs } = given;
  const lateProfiles = new LateProfiles({ ...given, amendable: !storage.cookieShelf });
  const signIns = new SignIns({ ...given, lateProfiles });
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
    logins: new Logins({ ...given, signIns, redemptions }),
    deviceLogins: new DeviceLogins({ ...given, signIns, pairings }),
    rateLimit: createRateLimiter(config, storage),
  });
}
