// What the tests share with the OpenAPI check, which runs without vitest.
import type { StandIn } from '../../examples/npr/stand-in/index.js';
import type { Visitor } from '../support/visitor.js';

export function nprProvider({ url, state }: StandIn) {
  const { clientId, clientSecret } = state.settings;
  return { preset: 'npr' as const, clientId, clientSecret, settings: { standIn: url } };
}

/** Starts a login, answers NPR's page, and gives the callback address. */
export async function consent(browser: Visitor, start = '/auth/login', answer = 'allow') {
  const { location } = await browser.send(start);
  const reply = await browser.send(location, { method: 'POST', form: { answer } });
  if (!reply.location) throw new Error(`NPR answered ${reply.status}: ${reply.text}`);
  return reply.location;
}

/** A whole login. Gives the callback's reply. */
export async function login(browser: Visitor, start?: string, answer?: string) {
  return browser.send(await consent(browser, start, answer));
}

/** A visitor's cookies behind the interface of `fetch`. */
export function fetchAs(browser: Visitor, added: Record<string, string> = { 'x-csrf': '1' }) {
  return async (url: RequestInfo | URL, init: RequestInit = {}) => {
    // Only for the headers that fetch would add: the address goes as it was spelled.
    const request = new Request('http://localhost', init);
    const { status, headers, text } = await browser.send(String(url), {
      method: request.method,
      headers: { ...Object.fromEntries(request.headers), ...added },
      body: init.body as string | undefined,
      signal: init.signal ?? undefined,
    });
    return new Response(text || null, { status, headers: headers as Record<string, string> });
  };
}
