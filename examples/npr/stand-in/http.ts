import type { Context, Middleware } from 'koa';
import type { Account, State } from './state.js';

/** Thrown to answer with an error, which is formatted as the API in question would format it. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly type = 'invalid_request',
  ) {
    super(message);
  }
}

export function ensure(
  condition: unknown,
  ...refusal: ConstructorParameters<typeof Refusal>
): asserts condition {
  if (!condition) throw new Refusal(...refusal);
}

/** The fields of a form or a query, of which none may be unknown or repeated. */
export function readParams(text: string, known: string[]): Record<string, string | undefined> {
  const params = new URLSearchParams(text);
  for (const name of params.keys()) {
    ensure(known.includes(name), 400, `Unknown parameter ${name}`);
    ensure(params.getAll(name).length === 1, 400, `Repeated parameter ${name}`);
  }
  return Object.fromEntries(params);
}

export function readForm(ctx: Context, known: string[]): Record<string, string | undefined> {
  ensure(ctx.is('urlencoded'), 400, 'The body must be a form');
  return readParams(ctx.state.body, known);
}

/** Reads the body as JSON whatever its content type, since NPR's own SDK labels JSON as text. */
export function readJson(ctx: Context): unknown {
  try {
    return JSON.parse(ctx.state.body);
  } catch {
    throw new Refusal(400, 'The body must be JSON');
  }
}

export function document(
  href: string,
  attributes: object = {},
  items: object[] = [],
  links: object = {},
): object {
  return { version: '1.0', href, attributes, items, links, errors: [] };
}

/** An API call: needs a listener's token with this scope, and counts against the daily limit. */
export function operation(
  state: State,
  scope: string | undefined,
  answer: (ctx: Context, account: Account) => unknown,
): Middleware {
  return (ctx) => {
    const pair = state.bearer(ctx.get('authorization'));
    ensure(pair?.account, 401, 'The access token is missing, expired or revoked');
    ensure(!scope || pair.scopes.includes(scope), 401, `The token lacks the scope ${scope}`);

    const { dailyLimit } = state.settings;
    const remaining = dailyLimit - ++state.apiCalls;
    ctx.set({
      'x-ratelimit-limit': `${dailyLimit}`,
      'x-ratelimit-remaining': `${Math.max(0, remaining)}`,
      'x-ratelimit-reset': '3600',
    });
    ensure(remaining >= 0, 429, 'The daily limit has been reached');
    ctx.body = answer(ctx, pair.account);
  };
}
