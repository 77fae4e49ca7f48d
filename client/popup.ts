import { CloakroomError } from '../shared/errors.js';
import type { LoginOutcome } from '../shared/wire.js';
import { ignore, listen, onWake } from './async.js';
import { cancelled, cookieBlocked, loginFailed } from './errors.js';
import type { SessionSync } from './session.js';
import { countConnections } from './state.js';
import type { Tabs } from './tabs.js';

const WIDTH = 500;
const HEIGHT = 680;
const WATCH_MS = 100;
/** A page with an opener policy also reads as open for a moment, before it is cut off. */
const MIN_TIMES_SEEN_OPEN = 10;
const POLL_MS = 1000;
/** Ten minutes: how long to keep polling the server about a popup that reads as closed. */
const MAX_POLLS = 600;

export function openPopup(url: string): Window | null {
  const left = screenX + (outerWidth - WIDTH) / 2;
  const top = screenY + (outerHeight - HEIGHT) / 2;
  return window.open(url, '_blank', `width=${WIDTH},height=${HEIGHT},left=${left},top=${top}`);
}

function showsPage(popup: Window): boolean {
  try {
    return popup.location.href !== 'about:blank';
  } catch {
    return true; // Another origin's page.
  }
}

/**
 * Follows a popup login to its end, and returns the function that cancels it.
 *
 * Under Cross-Origin-Opener-Policy an open popup reads as closed and cannot reach its opener. So
 * `closed` and the popup's messages are only hints to ask the server, which knows the outcome.
 */
export function watchPopup(
  popup: Window,
  attempt: string,
  { session, tabs, origin }: { session: SessionSync; tabs?: Tabs; origin: string },
  settle: (error?: CloakroomError) => void,
): () => void {
  let hint: LoginOutcome | undefined;
  let timesSeenOpen = 0;
  let closedByUser = false;
  let polls = 0;
  let finished = false;

  function finish(error?: CloakroomError): void {
    if (finished) return;
    finished = true;
    clearInterval(timer);
    stops.forEach((stop) => stop?.());
    if (!popup.closed) popup.close();
    settle(error);
  }

  async function checkOutcome(): Promise<void> {
    // Read these before the request, because the reply may predate anything learned later.
    const earlierHint = hint;
    const wasClosed = closedByUser;
    const reply = await session.check(`?attempt=${attempt}`).catch(ignore);
    const outcome = reply?.login ?? earlierHint;
    if (outcome?.error) finish(loginFailed(outcome.error));
    else if (reply && outcome) finish(countConnections(reply) ? undefined : cookieBlocked());
    else if ((reply && wasClosed) || polls > MAX_POLLS) {
      finish(new CloakroomError('popup_closed', 'The login window was closed.'));
    }
  }

  function onHint(message: unknown): void {
    if ((message as LoginOutcome | undefined)?.attempt !== attempt) return;
    hint = message as LoginOutcome;
    void checkOutcome();
  }

  let timer = setInterval(() => {
    if (!popup.closed) {
      if (showsPage(popup) && !document.hasFocus()) timesSeenOpen++;
      return;
    }
    clearInterval(timer);
    timer = setInterval(() => {
      // A window that really closes hands the focus back; one that is only cut off keeps it.
      if (!polls++) closedByUser = timesSeenOpen >= MIN_TIMES_SEEN_OPEN && document.hasFocus();
      void checkOutcome();
    }, POLL_MS);
  }, WATCH_MS);

  const stops = [
    onWake(checkOutcome),
    tabs?.listen(onHint),
    listen<MessageEvent>(
      window,
      'message',
      (event) => event.origin === origin && onHint(event.data),
    ),
  ];
  return () => finish(cancelled());
}
