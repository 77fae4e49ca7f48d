import type { CloakroomError, ErrorCode } from '../shared/errors.js';
import { ERROR_PARAM } from '../shared/names.js';
import { listen } from './async.js';
import { cancelled, cookieBlocked, loginFailed } from './errors.js';

/** Added to `returnTo`, so that the page can tell a lost cookie from an abandoned login. */
const RETURNED_PARAM = 'cloakroom_returned';

export function markReturn(returnTo: URL): void {
  returnTo.search += `${returnTo.search && '&'}${RETURNED_PARAM}=1`;
}

/** Takes the last parameter off the address if it has this name. The rest stays byte for byte. */
function takeParam(name: string): string | undefined {
  const [pair, value] = new RegExp(`[?&]${name}=(\\w+)$`).exec(location.search) ?? [];
  if (pair) {
    const url = new URL(location.href);
    url.search = url.search.slice(0, -pair.length);
    history.replaceState(history.state, '', url.href);
  }
  return value;
}

/** The error of the redirect login that led here. `cookie_blocked` counts only with no session. */
export function takeRedirectError(): CloakroomError | undefined {
  const code = takeParam(ERROR_PARAM) as ErrorCode | undefined;
  const returned = takeParam(RETURNED_PARAM);
  if (code) return loginFailed(code);
  if (returned) return cookieBlocked();
}

/** Leaves the page. Rejects if Back restores the page, so that a busy button can be re-enabled. */
export function redirect(url: string): Promise<never> {
  location.assign(url);
  return new Promise((_resolve, reject) => {
    listen<PageTransitionEvent>(window, 'pageshow', (event) => {
      if (event.persisted) reject(cancelled());
    });
  });
}
