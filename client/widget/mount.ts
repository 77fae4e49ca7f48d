import type { CloakroomError, ErrorCode } from '../../shared/errors.js';
import type { Translation } from '../../shared/translation.js';
import { ignore, listen } from '../async.js';
import type { Translator } from '../device.js';
import { isTransient } from '../errors.js';
import type { AuthState, Client, ClientOptions, DeviceLogin } from '../types.js';
import { createCountdown } from './countdown.js';
import { defaultClient } from './default-client.js';
import { codeScreen, noticeScreen, type Notice } from './screens.js';
import { fill, STRINGS, type DeviceWidgetStrings } from './strings.js';
import { button } from './styles.js';
import { createView } from './view.js';

export interface DeviceWidgetOptions extends Pick<ClientOptions, 'baseUrl' | 'packagedApp'> {
  /** The page's own client, in place of `baseUrl` and `packagedApp`. */
  client?: Pick<Client, 'ready' | 'state' | 'subscribe' | 'startDeviceLogin'>;
  provider?: string;
  /** Such as `es` or `pt-BR`. Defaults to the `lang` that the element has or inherits. */
  lang?: string;
  strings?: Partial<DeviceWidgetStrings>;
  /** Also called when the device turns out to be signed in already. */
  onLogin?(state: AuthState): void;
  /** The login was denied, expired or failed. The widget offers a new code by itself. */
  onError?(error: CloakroomError): void;
  /** The user pressed Back or Cancel. */
  onCancel?(): void;
}

const NOTICES: Partial<Record<ErrorCode, Notice>> = {
  access_denied: 'denied',
  not_allowed: 'denied',
  code_expired: 'expired',
};

/** Shows a whole device login in an element. */
export function mountDeviceLogin(
  element: HTMLElement,
  options: DeviceWidgetOptions = {},
): { destroy(): void } {
  if (!element) throw new TypeError('mountDeviceLogin needs an element.');
  const { provider, client = defaultClient(options) } = options;
  const { lang = (element.closest<HTMLElement>('[lang]') ?? element).lang } = options;
  const translate = !/^(en\b|$)/i.test(lang) && (client.startDeviceLogin as Translator).translate;
  // No English flashes up while a translation is on its way.
  const strings = Object.assign({}, STRINGS, translate && { loading: '' }, options.strings);
  const view = createView(element, strings.title, cancel);
  const countdown = createCountdown(strings);
  let notice: Notice | undefined;
  let login: DeviceLogin | undefined;
  /** Rises with each notice, so that work begun before the notice can tell that it is stale. */
  let epoch = 0;

  const isSignedIn = (state: AuthState): boolean =>
    provider ? provider in state.connections : state.status === 'signed-in';

  function stop(): void {
    epoch++;
    login?.cancel();
    countdown.stop();
  }

  function show(name: Notice, hint = '', action?: string): void {
    stop();
    notice = name;
    const buttons = action ? [button(action, start)] : [];
    if (action && name !== 'idle') buttons.push(button(strings.cancel, cancel));
    view.show(name, noticeScreen(name, strings[name], hint, buttons));
  }

  function cancel(): boolean {
    if (notice === 'idle' || notice === 'approved') return false;
    show('idle', strings.idleHint, strings.start);
    options.onCancel?.();
    return true;
  }

  function approve(state: AuthState): void {
    const { user } = state;
    const name = user && (user.name ?? user.email);
    show('approved', name && fill(strings.approvedHint, name));
    options.onLogin?.(state);
  }

  function fail(error: CloakroomError): void {
    const name = NOTICES[error.code] ?? 'failed';
    const hint = fill(strings[`${name as 'failed'}Hint`], error.code);
    show(name, hint, name === 'failed' ? strings.retry : strings.newCode);
    options.onError?.(error);
  }

  function applyTranslation(translation: Translation): void {
    Object.assign(strings, STRINGS, translation.strings, options.strings);
    Object.assign(view.root, translation.attributes).setAttribute('aria-label', strings.title);
  }

  async function run(isCurrent: () => boolean): Promise<AuthState | undefined> {
    // Fetched at each start, so that a TV that began without its network is not left in English.
    if (translate) await translate(lang).then(applyTranslation, ignore);
    await client.ready;
    if (!isCurrent() || isSignedIn(client.state)) return client.state;
    let offline = false;
    const started = await client.startDeviceLogin({
      provider,
      onPoll({ reconnecting, expiresIn }) {
        countdown.update(reconnecting, expiresIn);
        if (reconnecting === offline) return;
        offline = reconnecting;
        if (offline) view.mark('reconnecting', strings.reconnecting);
        else view.mark('waiting', screen.speech);
      },
    });
    // A TV that started before its network may have found its session in the meantime.
    if (!isCurrent() || isSignedIn(client.state)) {
      started.cancel();
      return client.state;
    }
    login = started;
    notice = undefined;
    countdown.update(false, login.expiresIn);
    const screen = codeScreen(login, strings, countdown.node, [button(strings.cancel, cancel)]);
    view.show('waiting', screen);
    return login.done;
  }

  function start(): void {
    show('loading');
    const startedIn = epoch;
    const isCurrent = (): boolean => startedIn === epoch;
    run(isCurrent).then(
      (state) => state && isCurrent() && approve(state),
      (error) => isCurrent() && fail(error),
    );
  }

  start();
  const stops = [
    stop,
    view.destroy,
    // A TV often starts before its network does.
    listen(window, 'online', () => notice === 'failed' && start()),
    // Follows a sign-in or a logout elsewhere in the app. An outage is neither.
    client.subscribe((state) => {
      if (notice !== 'approved') return notice !== 'loading' && isSignedIn(state) && approve(state);
      if (!isSignedIn(state) && !isTransient(state.error))
        show('idle', strings.idleHint, strings.start);
    }),
  ];
  return { destroy: () => stops.forEach((undo) => undo()) };
}
