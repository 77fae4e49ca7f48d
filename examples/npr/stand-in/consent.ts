import type Router from '@koa/router';
import escape from 'escape-html';
import type { Context } from 'koa';
import { ensure, readForm, readParams } from './http.js';
import { randomToken, type State } from './state.js';
import { readScopes } from './tokens.js';

const AUTHORIZE = 'client_id redirect_uri response_type scope state email prompt'.split(' ');
const BUTTONS = `<p><button name="answer" value="allow">Allow</button>
  <button name="answer" value="deny">Deny</button></p>`;

/** The pages on which a listener says yes or no. There is one listener, and no password. */
export function consentRoutes(router: Router, state: State): void {
  router.register('/v2/authorize', ['GET', 'POST'], (ctx) => {
    const { clientId, redirectUris } = state.settings;
    const query = readParams(ctx.querystring, AUTHORIZE);
    const { redirect_uri: redirectUri = '', email = 'demo@example.com' } = query;
    ensure(query.client_id === clientId, 401, 'Unknown client', 'error');
    ensure(redirectUris.includes(redirectUri), 400, 'redirect_uri is not registered');
    ensure(query.response_type === 'code', 400, 'response_type must be code');
    ensure(query.state, 400, 'state is required');
    ensure((query.prompt ?? 'login') === 'login', 400, 'prompt can only be login');
    const scopes = readScopes(query.scope);
    if (ctx.method !== 'POST') {
      return page(ctx, 'Sign in', `<p>Continue as ${escape(email)}?</p>${BUTTONS}`);
    }

    let response: Record<string, string> = { error: 'denied', message: 'The listener said no' };
    if (readForm(ctx, ['answer']).answer === 'allow') {
      const code = randomToken();
      state.codes.set(code, { redirectUri, scopes });
      response = { code, state: query.state };
    }
    ctx.redirect(`${redirectUri}?${new URLSearchParams(response)}`);
  });

  router.get('/device', (ctx) => askForCode(ctx, String(ctx.query.code ?? '')));

  router.post('/device', (ctx) => {
    const { code = '', answer } = readForm(ctx, ['code', 'answer']);
    if (state.answerDevice(code.trim().toUpperCase(), answer === 'allow')) {
      return page(ctx, 'Done', '<p>Your TV will catch up in a moment.</p>');
    }
    ctx.status = 400;
    askForCode(ctx, code, '<p role="alert">No TV is showing that code.</p>');
  });
}

function askForCode(ctx: Context, code: string, problem = ''): void {
  const input = `<input name="code" value="${escape(code)}" size="8" required autofocus>`;
  page(ctx, 'Connect a TV', `<label>The code on its screen ${input}</label>${problem}${BUTTONS}`);
}

function page(ctx: Context, title: string, form: string): void {
  ctx.type = 'html';
  ctx.body = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>${title}</title>
<style>
  body { max-width: 24rem; margin: 15vh auto; padding: 0 1.5rem; font: 1.1rem/1.5 system-ui, sans-serif }
  input, button { padding: .5em 1em; font: inherit }
  small { color: #555 }
</style>
<h1>${title}</h1><form method="post">${form}</form>
<small>A stand-in for NPR's sign-in page. It is not NPR, and its one listener is made up.</small></html>`;
}
