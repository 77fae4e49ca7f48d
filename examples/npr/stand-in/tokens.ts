import type Router from '@koa/router';
import type { Context } from 'koa';
import { ensure, readForm } from './http.js';
import { randomToken, SCOPES, type Pair, type State } from './state.js';

type Form = Record<string, string | undefined>;

const CLIENT = ['client_id', 'client_secret'];
const OPEN_GRANTS = ['authorization_code', 'device_code', 'refresh_token', 'client_credentials'];
const DEVICE_SECONDS = 1800;

/** The parameters of each grant, and what it issues. */
const GRANTS: Record<string, [string[], (state: State, form: Form) => Pair]> = {
  authorization_code: [['code', 'redirect_uri'], redeemCode],
  device_code: [['code', 'scope'], redeemDeviceCode],
  refresh_token: [['refresh_token', 'token_type_hint', 'scope'], refresh],
  client_credentials: [[], (state) => state.issue(undefined, [])],
  anonymous_user: [['scope'], createGuest],
  temporary_user: [['scope'], createGuest],
  third_party: [['service', 'token', 'scope'], trustThirdParty],
};

/** The authorization server's back channel. */
export function tokenRoutes(router: Router, state: State): void {
  function readClientForm(ctx: Context, known: string[]): Form {
    const form = readForm(ctx, [...CLIENT, ...known]);
    const { clientId, clientSecret } = state.settings;
    const isClient = form.client_id === clientId && form.client_secret === clientSecret;
    // As for a dead refresh token, the error has no detail: NPR documents only the status.
    ensure(isClient && !ctx.get('authorization'), 401, 'Unknown client', 'error');
    return form;
  }

  router.post('/v2/token', (ctx) => {
    const type = new URLSearchParams(ctx.state.body).get('grant_type') ?? '';
    const grant = [...OPEN_GRANTS, ...state.settings.grants].includes(type) && GRANTS[type];
    ensure(grant, 400, 'This client may not use that grant', 'unsupported_grant_type');
    const [params, issue] = grant;
    const pair = issue(state, readClientForm(ctx, ['grant_type', ...params]));
    ctx.body = {
      access_token: pair.accessToken,
      token_type: 'Bearer',
      expires_in: state.settings.tokenSeconds,
      refresh_token: pair.refreshToken,
    };
  });

  router.post('/v2/device', (ctx) => {
    const { scope } = readClientForm(ctx, ['scope']);
    if (scope) readScopes(scope);
    const deviceCode = randomToken();
    const userCode = randomToken().slice(0, 6).toUpperCase();
    state.devices.set(deviceCode, { userCode, expiresAt: Date.now() + DEVICE_SECONDS * 1000 });
    ctx.status = 201;
    ctx.body = {
      device_code: deviceCode,
      user_code: userCode,
      verification_uri: `${ctx.protocol}://${ctx.host}/device`,
      expires_in: DEVICE_SECONDS,
      interval: state.settings.pollSeconds,
    };
  });

  router.post('/v2/token/revoke', (ctx) => {
    const bearer = state.bearer(ctx.get('authorization'));
    ensure(bearer, 401, 'A client-credentials token is required', 'error');
    ensure(!bearer.account, 403, "A listener's token cannot revoke", 'error');
    const { token, token_type_hint: hint } = readForm(ctx, ['token', 'token_type_hint']);
    ensure(token, 400, 'token is required');
    const pair = state.find(hint === 'refresh_token' ? 'refreshToken' : 'accessToken', token);
    if (pair) state.pairs.delete(pair);
    ctx.body = {};
  });
}

export function readScopes(scope = '', allowed = SCOPES): string[] {
  const scopes = scope.split(' ');
  const valid = scopes.every((name) => allowed.includes(name));
  ensure(valid, 400, 'scope is missing or not allowed', 'invalid_scope');
  return scopes;
}

function redeemCode(state: State, { code = '', redirect_uri }: Form): Pair {
  const login = state.codes.get(code);
  state.codes.delete(code);
  ensure(login && login.redirectUri === redirect_uri, 400, 'The code or redirect_uri is wrong');
  return state.issue(state.listener, login.scopes);
}

function redeemDeviceCode(state: State, { code = '', scope }: Form): Pair {
  const scopes = readScopes(scope);
  const login = state.devices.get(code);
  ensure(login && login.expiresAt > Date.now(), 400, 'The code is unknown or has expired');
  ensure(login.answer, 401, 'The listener has not answered', 'authorization_pending');
  ensure(login.answer !== 'denied', 401, 'The listener said no', 'authorization_denied');
  state.devices.delete(code);
  return state.issue(login.answer, scopes);
}

function refresh(state: State, { refresh_token = '', token_type_hint, scope }: Form): Pair {
  const isTradeIn = token_type_hint === 'access_token';
  const old = state.find(isTradeIn ? 'accessToken' : 'refreshToken', refresh_token);
  ensure(old?.account && (!isTradeIn || old.expiresAt === Infinity), 401, 'Unknown token', 'error');
  const scopes = scope ? readScopes(scope, old.scopes) : old.scopes;
  state.pairs.delete(old);
  return state.issue(old.account, scopes);
}

function createGuest(state: State, { scope }: Form): Pair {
  return state.issue(state.createAccount(true), readScopes(scope));
}

/** Believes any token that starts with the service's name. */
function trustThirdParty(state: State, { service, token, scope }: Form): Pair {
  ensure(service && token?.startsWith(service), 401, 'The service refused the token', 'error');
  return state.issue(state.listener, readScopes(scope));
}
