import { callbackAt, type Site } from '../../config/site.js';
import type { Provider } from '../../oauth/types.js';
import { Cipher } from '../../sessions/cipher.js';
import { staleCallback } from './lost-logins.js';
import { LoginStates } from './states.js';

/** Marks a response that has been passed on, so that it never goes twice. */
const PASSED_ON = 'cloakroom_via';

/**
 * `callbackVia`: one deployment's callback is registered, and passes each response on to the deployment
 * that its state names. The code travels sealed, and tied to that state. Otherwise whoever controls one
 * host name could catch a user's code there, and sign in with it at any other.
 */
export class CallbackVia {
  readonly #keys: { states: LoginStates; codes: Cipher }[];

  constructor(
    secrets: string[],
    private readonly site: Site,
    private readonly basePath: string,
  ) {
    // One for each secret, since the other deployment may know only the one that sealed its state.
    this.#keys = secrets.map((secret) => ({
      states: new LoginStates([secret], site),
      codes: new Cipher([secret], 'code'),
    }));
  }

  /** Where to send a response, if its login began at another deployment. */
  destinationOf(response: URLSearchParams, providers: Provider[]): string | undefined {
    if (response.has(PASSED_ON)) return undefined;
    const [state, code] = [response.get('state'), response.get('code')];
    for (const { states, codes } of this.#keys) {
      const { publicUrl, provider = '' } = states.open(state, providers) ?? {};
      if (!publicUrl || `${publicUrl}/` === this.site.home) continue;
      const passed = new URLSearchParams(response);
      if (code !== null) passed.set('code', codes.seal([state, code]));
      // No login of ours asks for these, but a link that someone has altered may.
      for (const name of ['access_token', 'id_token']) passed.delete(name);
      passed.set(PASSED_ON, '1');
      return `${callbackAt(publicUrl + this.basePath, provider)}?${passed}`;
    }
    return undefined;
  }

  /** Makes a response that has been passed on read as the provider sent it. */
  unseal(response: URLSearchParams): void {
    const sealed = response.has(PASSED_ON) ? response.get('code') : null;
    response.delete(PASSED_ON);
    if (sealed === null) return;
    const opened = this.#keys
      .map(({ codes }) => codes.open<[string, string]>(sealed))
      .find(Boolean);
    if (opened?.value[0] !== response.get('state')) throw staleCallback(this.site);
    response.set('code', opened.value[1]);
  }
}
