import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Router from '@koa/router';
import Provider, { type InteractionResults } from 'oidc-provider';
import { consentPage, devicePages, errorPage } from './provider-pages.js';
import { memoryAdapter } from './provider-store.js';

const USER = { sub: 'demo-user', name: 'Demo user', email: 'demo@example.com' };
const TEN_MINUTES = 600;
const DAY = 86_400;

/** A real OpenID provider with one user, rotating refresh tokens and the device grant. */
export function createProvider(
  issuer: string,
  client: { clientId: string; clientSecret: string; siteUrl: string },
): Provider {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const provider = new Provider(issuer, {
    adapter: memoryAdapter,
    clients: [
      {
        client_id: client.clientId,
        client_secret: client.clientSecret,
        redirect_uris: [`${client.siteUrl}/auth/callback/demo`],
        grant_types: [
          'authorization_code',
          'refresh_token',
          'urn:ietf:params:oauth:grant-type:device_code',
        ],
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomUUID()] },
    claims: { openid: ['sub'], profile: ['name'], email: ['email'] },
    conformIdTokenClaims: false,
    findAccount: () => ({ accountId: USER.sub, claims: () => USER }),
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    // Each login gets a grant of its own, so that signing out here leaves the TV signed in.
    loadExistingGrant({ oidc }) {
      const grantId = oidc.result?.consent?.grantId;
      return grantId ? oidc.provider.Grant.find(grantId) : undefined;
    },
    ttl: {
      AccessToken: TEN_MINUTES,
      DeviceCode: TEN_MINUTES,
      IdToken: TEN_MINUTES,
      Interaction: TEN_MINUTES,
      Grant: DAY,
      RefreshToken: DAY,
      Session: DAY,
    },
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      revocation: { enabled: true },
      deviceFlow: { enabled: true, ...devicePages },
    },
    renderError(ctx, { error, error_description }) {
      ctx.body = errorPage(error_description ?? error);
    },
  });

  provider.use(async (ctx, next) => {
    await next();
    // The standard's five seconds between polls would make the TV seem slow.
    if (ctx.body?.device_code) ctx.body.interval = 1;
  });
  provider.use(interactions(provider, client.clientId).routes() as never);
  return provider;
}

/** Signing in takes one click: there is no password to know. */
function interactions(provider: Provider, clientId: string): Router {
  async function approve(scope: string): Promise<InteractionResults> {
    const grant = new provider.Grant({ accountId: USER.sub, clientId });
    grant.addOIDCScope(scope);
    return { login: { accountId: USER.sub }, consent: { grantId: await grant.save() } };
  }

  const router = new Router();
  router.get('/interaction/:uid', (ctx) => {
    ctx.body = consentPage(ctx.path, USER);
  });
  router.post('/interaction/:uid/:answer', async (ctx) => {
    const details = await provider.interactionDetails(ctx.req, ctx.res).catch(() => undefined);
    if (!details) {
      ctx.status = 400;
      ctx.body = errorPage('This sign-in is over. Go back to the app and start again.');
      return;
    }
    const result =
      ctx.params.answer === 'approve'
        ? await approve(String(details.params.scope))
        : { error: 'access_denied' };
    ctx.status = 303;
    ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
  });
  return router;
}
