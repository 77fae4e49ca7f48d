import type { Provider } from '../../oauth/types.js';
import type { SessionRecord } from '../../sessions/record.js';

/**
 * Whether the session belongs to the person whom the page showed. `shown` is a list of
 * `provider=sub`. If the call takes a token from the provider `own`, that account must match too.
 */
export function isShownUser(
  { connections, subjects }: SessionRecord,
  shown: string,
  providers: Provider[],
  own?: Provider,
): boolean {
  const named = new URLSearchParams(shown.replace(/, ?/g, '&'));
  // Once every sign-in has ended, `subjects` still says whose the remaining connections are.
  const hasSignIn = providers.some(({ name, identity }) => identity && connections[name]);
  const subjectAt = ({ name }: Provider): string | undefined =>
    connections[name]?.user?.sub ?? (hasSignIn ? undefined : (subjects[name] ?? undefined));
  const isSame = (provider: Provider): boolean => named.get(provider.name) === subjectAt(provider);
  const isOther = (provider: Provider): boolean =>
    named.has(provider.name) && subjectAt(provider) !== undefined && !isSame(provider);

  const signIns = providers.filter(({ name, identity }) => identity && named.has(name));
  const isTheirs = signIns.length === 0 || (signIns.some(isSame) && !signIns.some(isOther));
  return isTheirs && !(own && isOther(own));
}
