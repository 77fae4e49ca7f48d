import type Router from '@koa/router';
import escape from 'escape-html';
import type { Middleware } from 'koa';
import { DEFAULT_AUDIENCE } from './grants.js';
import { definitions, page } from './layout.js';
import type { Login, Logins } from './logins.js';

const CONTROLS = {
  expire: {
    label: 'Expire the tokens',
    effect: 'The next call has to refresh. Nobody should notice.',
    done: 'The access tokens have expired.',
  },
  revoke: {
    label: 'Kill the grants',
    effect: 'The next refresh is refused, which signs the user out.',
    done: 'Every grant is dead, and its tokens have expired.',
  },
  down: {
    label: 'Take the provider down',
    effect: 'Logins and refreshes fail, and sessions are kept. Expire the tokens to see it.',
    done: 'The provider is down.',
  },
  up: {
    label: 'Bring the provider back',
    effect: 'It is down now, and answers 503.',
    done: 'The provider is back.',
  },
};
type Control = keyof typeof CONTROLS;

export interface ControlOptions {
  issuer: string;
  logins: Logins;
  /** Called with the logins whose access tokens have just been expired. */
  onExpire?(logins: Login[]): Promise<void>;
}

/** Adds the front page, which simulates failures. Returns the middleware that fakes an outage. */
export function controlRoutes(router: Router, options: ControlOptions): Middleware {
  const { issuer, logins, onExpire } = options;
  let down = false;

  async function expire(revoke: boolean): Promise<void> {
    const before = logins.list();
    if (revoke) logins.revokeAll();
    else logins.expireTokens();
    await onExpire?.(before);
  }
  const actions: Record<Control, () => unknown> = {
    expire: () => expire(false),
    revoke: () => expire(true),
    down: () => (down = true),
    up: () => (down = false),
  };

  for (const [name, act] of Object.entries(actions)) {
    router.post(`/${name}`, async (ctx) => {
      await act();
      ctx.status = 303;
      ctx.redirect(`/?done=${name}`);
    });
  }

  router.get('/', (ctx) => {
    const done = Object.entries(CONTROLS).find(([name]) => name === ctx.query.done)?.[1].done;
    const names = new Set(
      logins.list().map(({ given }) => logins.claimsOf(given).name ?? given.sub),
    );
    const shown: Control[] = ['expire', 'revoke', down ? 'up' : 'down'];
    ctx.body = page(
      'See how your app copes',
      `${done ? `<p role="status">${done}</p>` : ''}
      <p>Signed in: ${escape([...names].join(', ') || 'nobody')}.</p>
      <div class="rows">${shown.map(controlForm).join('')}</div>
      <h2>For an API that checks the tokens</h2>
      ${definitions([
        ['Issuer', issuer],
        ['Keys', `${issuer}/jwks`],
        ['Audience', `${DEFAULT_AUDIENCE}, unless the config asks for another`],
      ])}`,
    );
  });

  return (ctx, next) => {
    if (!down) return next();
    ctx.status = 503;
    ctx.body = page('The provider is down', '<p><a href="/">Bring it back</a></p>');
  };
}

function controlForm(name: Control): string {
  const { label, effect } = CONTROLS[name];
  return `<form class="control" method="post" action="/${name}"><button>${label}</button><p>${effect}</p></form>`;
}
