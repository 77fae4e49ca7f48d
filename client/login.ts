import { CloakroomError } from '../shared/errors.js';
import { LOGIN_ROUTE } from '../shared/names.js';
import { listen } from './async.js';
import { resolveUrl } from './bff.js';
import type { Core } from './core.js';
import { cancelled, hasCode } from './errors.js';
import { openPopup, watchPopup } from './popup.js';
import { markReturn, redirect } from './redirect.js';
import type { Client } from './types.js';

/** What the SDK itself puts in a login's address. */
const RESERVED_PARAMS = ['scope', 'provider', 'mode', 'returnTo', 'attempt'];

export function createLogin({ bff, holder, session, tabs }: Core): Client['login'] {
  let cancelPopup: (() => void) | undefined;
  const setError = (error?: CloakroomError): void => holder.set({ ...holder.state, error });

  function loginUrl(params: Record<string, string | number | undefined>): string {
    const url = bff.url(LOGIN_ROUTE);
    for (const name in params) {
      const value = `${params[name] ?? ''}`;
      if (value) url.searchParams.set(name, value);
    }
    return url.href;
  }

  return ({ mode, provider, returnTo, loginHint, prompt, scopes, params: more, signal } = {}) =>
    new Promise((resolve, reject) => {
      if (signal?.aborted) throw cancelled();
      const reserved = RESERVED_PARAMS.find((name) => more?.[name] !== undefined);
      if (reserved) {
        const message = `params cannot set "${reserved}". Use scopes, provider, mode or returnTo, beside params.`;
        throw new CloakroomError('invalid_request', message);
      }
      // A page that calls `login()` whenever it is signed out would loop for ever. The BFF stops a
      // loop of failed logins, but with a blocked cookie it sees each login succeed.
      const { error } = holder.state;
      if (hasCode(error, 'cookie_blocked') && navigator.userActivation?.isActive === false)
        throw error;

      cancelPopup?.();
      const params = { prompt, login_hint: loginHint, ...more, provider, scope: scopes?.join(' ') };
      const attempt = crypto.getRandomValues(new Uint32Array(4)).join('-');
      // Nothing may be awaited before this line: a popup is allowed only during the click.
      const popup =
        mode === 'popup' &&
        openPopup(loginUrl({ ...params, mode, attempt, returnTo: `${location.origin}/` }));

      if (popup) {
        const context = { session, tabs, origin: bff.url().origin };
        cancelPopup = watchPopup(popup, attempt, context, (error) => {
          stopListening();
          if (!hasCode(error, 'cancelled')) setError(error);
          if (error) reject(error);
          else resolve(holder.state);
        });
        const stopListening = listen(signal, 'abort', cancelPopup);
      } else {
        const target = resolveUrl(returnTo ?? location.href);
        if (bff.mayLoseCookie() && target.origin === location.origin) markReturn(target);
        resolve(redirect(loginUrl({ ...params, returnTo: target.href })));
      }
    });
}
