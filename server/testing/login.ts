import { CloakroomError, type ErrorCode } from '../../shared/errors.js';
import { DEFAULT_BASE_PATH, ERROR_HEADER, ERROR_PARAM, LOGIN_ROUTE } from '../../shared/names.js';
import type { ErrorBody } from '../../shared/wire.js';
import { httpUrl } from '../config/fields.js';
import { isLoopback } from '../dev/loopback.js';
import { checkClaims } from '../dev/provider/claims.js';
import { Browser, type PageRequest, type PageResponse, type TestCookie } from './browser.js';

const MAX_STEPS = 10;
/** The login's `returnTo`. It is never fetched, so the app need not be running. */
const RETURN_PATH = '/cloakroom-signed-in';

/** Does what a person would: opens the login, answers the picker, and comes back. */
export async function performLogin(
  publicUrl: string,
  claims: unknown,
  { provider, basePath = DEFAULT_BASE_PATH }: { provider?: string; basePath?: string },
): Promise<TestCookie[]> {
  if (!httpUrl.safeParse(publicUrl).success) {
    const message = 'signIn needs the publicUrl first, such as http://127.0.0.1:3000.';
    throw new CloakroomError('invalid_request', message);
  }
  const answer = new URLSearchParams({ claims: JSON.stringify(checkClaims(claims)) });
  const home = publicUrl.replace(/\/+$/, '');
  const start = new URL(home + basePath + LOGIN_ROUTE);
  start.searchParams.set('returnTo', home + RETURN_PATH);
  if (provider) start.searchParams.set('provider', provider);

  const browser = new Browser();
  let request: PageRequest = { url: start };
  for (let step = 0; step < MAX_STEPS; step++) {
    const response = await browser.open(request);
    if (!response.next) throw failure(response, request.url, start);
    const { url } = response.next;
    if (url.pathname.endsWith(RETURN_PATH)) {
      const code = url.searchParams.get(ERROR_PARAM) as ErrorCode | null;
      if (code) throw new CloakroomError(code, `The BFF refused the sign-in: ${code}.`);
      return browser.cookiesAt(start.origin);
    }
    if (url.origin !== start.origin && !isLoopback(url.href)) break;
    request = url.pathname.startsWith('/interaction/') ? { url, form: answer } : response.next;
  }
  throw unsupportedProvider();
}

function failure({ status, headers, text }: PageResponse, url: URL, start: URL): CloakroomError {
  if (
    status !== 404 &&
    headers.has(ERROR_HEADER) &&
    headers.get('content-type')?.includes('json')
  ) {
    const { error, message } = JSON.parse(text) as ErrorBody;
    return new CloakroomError(error, message);
  }
  if (url.origin !== start.origin) return unsupportedProvider();
  const hint = 'Check the publicUrl, and give basePath if it is not /auth.';
  const message = `${url.origin}${url.pathname} answered ${status}, and is no login. ${hint}`;
  return new CloakroomError('not_found', message);
}

function unsupportedProvider(): CloakroomError {
  return new CloakroomError(
    'unsupported',
    'signIn works only with the provider of startTestProvider or "cloakroom-bff dev".',
  );
}
