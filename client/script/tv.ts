// The entry point of tv.js: the widget, which mounts itself, and the client that a TV needs.
import { CloakroomError as OwnError } from '../../shared/errors.js';
import { listen } from '../async.js';
import { createCore, inBrowser, type TvClient } from '../core.js';
import type { ClientOptions } from '../types.js';
import { mountDeviceLogin as mount, type DeviceWidgetOptions } from '../widget/mount.js';
import { STRINGS } from '../widget/strings.js';
import { withBaseUrl } from './base-url.js';

declare const Cloakroom: { CloakroomError?: typeof OwnError; createClient?: () => TvClient };

// If sdk.js was loaded first, keep its full client.
export const CloakroomError = Cloakroom.CloakroomError ?? OwnError;
export const createClient =
  Cloakroom.createClient ??
  ((options?: ClientOptions): TvClient => createCore(withBaseUrl(options)).client);

export const mountDeviceLogin: typeof mount = (element, options) =>
  mount(element, withBaseUrl(options));

/** `data-text-new-code` replaces the string `newCode`, and so on. Callbacks become events. */
function optionsOf(element: HTMLElement): DeviceWidgetOptions {
  const { dataset } = element;
  const strings: Record<string, string> = {};
  for (const name in STRINGS) {
    const text = dataset[`text${name.replace(/./, (first) => first.toUpperCase())}`];
    if (text !== undefined) strings[name] = text;
  }
  const emit = (type: string) => (detail?: unknown) =>
    element.dispatchEvent(new CustomEvent(`cloakroom:${type}`, { detail, bubbles: true }));
  return {
    baseUrl: dataset.baseUrl,
    provider: dataset.provider,
    packagedApp: (dataset.packagedApp ?? 'false') !== 'false',
    strings,
    onLogin: emit('login'),
    onError: emit('error'),
    onCancel: emit('cancel'),
  };
}

function mountAll(): void {
  const elements = document.querySelectorAll<HTMLElement>(
    '[data-cloakroom-device]:not([data-mounted])',
  );
  for (const element of Array.from(elements)) {
    element.dataset.mounted = '';
    mountDeviceLogin(element, optionsOf(element));
  }
}

if (inBrowser()) {
  if (document.readyState === 'loading') listen(document, 'DOMContentLoaded', mountAll);
  else mountAll();
}
