import { randomBytes } from 'node:crypto';
import { CALLBACK_ROUTE } from '../../shared/names.js';
import type { Caller, LoginProof, Provider } from '../oauth/types.js';
import type { Ticket } from '../sessions/ticket.js';
import type { Services } from './services.js';
import { signIn } from './sign-in.js';

/** A login that has left for the provider. The browser keeps it; the server stores nothing. */
export interface Attempt {
  provider: string;
  state: string;
  proof: LoginProof;
}

export function redirectUriOf(
  { site }: Pick<Services, 'site'>,
  provider: Pick<Provider, 'name' | 'redirectUri'>,
): string {
  return provider.redirectUri ?? `${site.authUrl}${CALLBACK_ROUTE}/${provider.name}`;
}

/** RFC 6749, 4.1.1: where to send the browser, and what it must bring back. */
export function startLogin(
  { monitor }: Services,
  provider: Provider,
  request: { redirectUri: string; loginHint?: string; prompt?: string },
): Promise<{ url: string; attempt: Attempt }> {
  return monitor.track('login', provider.name, async () => {
    // Hex, because some providers take only letters and digits.
    const state = randomBytes(16).toString('hex');
    const { url, proof } = await provider.startLogin({ ...request, state });
    return { url, attempt: { provider: provider.name, state, proof } };
  });
}

/** RFC 6749, 4.1.2 to 4.1.4: redeems the provider's response, and signs the browser in. */
export function finishLogin(
  services: Services,
  { provider: name, state, proof }: Attempt,
  callback: { redirectUri: string; response: URLSearchParams; caller: Caller },
  oldTicket: Ticket | undefined,
): Promise<Ticket> {
  return services.monitor.track('login', name, async () => {
    const provider = services.providers.pick(name);
    const grant = provider.finishLogin({ ...callback, state, proof });
    return signIn(services, provider, grant, oldTicket);
  });
}
