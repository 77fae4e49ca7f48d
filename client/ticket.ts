import { NO_TICKET, TICKET_HEADER } from '../shared/names.js';

/** The tickets that `localStorage` would not take. They last as long as the page. */
const unsaved: Record<string, string> = {};

function load(key: string): string {
  try {
    return unsaved[key] ?? localStorage.getItem(key) ?? NO_TICKET;
  } catch {
    return NO_TICKET;
  }
}

function save(key: string, ticket: string): void {
  try {
    if (key in unsaved) unsaved[key] = ticket;
    localStorage.setItem(key, ticket);
  } catch {
    unsaved[key] = ticket;
  }
}

/** Does for a packaged app what the cookie jar does for a page. */
export async function fetchWithTicket(baseUrl: string, request: Request): Promise<Response> {
  const key = `cloakroom ${baseUrl}`;
  const sent = load(key);
  request.headers.set(TICKET_HEADER, sent);
  // Unlike a cookie, a header would follow a redirect to any other host.
  const response = await fetch(request, { credentials: 'omit', redirect: 'error' });
  const received = response.headers.get(TICKET_HEADER);
  // A slow reply about an older ticket must not replace a newer one.
  if (received && load(key) === sent) save(key, received);
  return response;
}
