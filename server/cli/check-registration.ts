import { BACKCHANNEL_LOGOUT_ROUTE, FRONTCHANNEL_LOGOUT_ROUTE } from '../../shared/names.js';
import { fill } from '../base/data.js';
import { siteOf } from '../config/site.js';
import { presets } from '../presets/index.js';
import type { Preset } from '../presets/preset.js';
import type { ProviderInfo } from './check-metadata.js';
import { note, type CheckResult } from './check-result.js';

/** What has to be set up at the provider besides the callbacks, and cannot be tried from here. */
export function* checkRegistration(info: ProviderInfo, name: string): Generator<CheckResult> {
  const { config, setup, metadata, document } = info;
  const { home, authUrl, viaUrl } = siteOf(config);
  if (metadata.endpoints.endSession || setup.dialect.requests?.logout?.fallback) {
    yield note(
      `For endProviderSession, this address must be registered as a post-logout redirect: ${home}`,
      'So must any other "returnTo" that you give to logout.',
    );
  }
  if (document.backchannel_logout_supported === true && config.store !== 'cookie') {
    yield note(
      `For a logout there to reach this site, register the back-channel logout address: ${authUrl}${BACKCHANNEL_LOGOUT_ROUTE}/${name}`,
      viaUrl &&
        'If the provider takes only one, do not replace that of the deployment in "callbackVia".',
    );
  }
  if (setup.frontchannelLogout) {
    yield note(
      `Register the front-channel logout address, and have "sid" put in ID tokens: ${authUrl}${FRONTCHANNEL_LOGOUT_ROUTE}/${name}`,
    );
  }
  const { notes = [] }: Preset = setup.vendor ? presets[setup.vendor] : {};
  const issuerPath = URL.parse(metadata.issuer ?? '')?.pathname.replace(/\/$/, '') ?? '';
  for (const text of notes) yield note(fill(text, { issuerPath }));
}
