import { CloakroomError } from '../../../shared/errors.js';
import type { Provider } from '../../oauth/types.js';
import type { SessionRecord } from '../../sessions/record.js';

/**
 * Throws `user_changed` unless the session is that of the person whom the page showed. `shown` is
 * a list of `provider=sub`. The account at `own`, whose token the call takes, counts too.
 */
export function checkShownUser(
  { connections, subjects }: SessionRecord,
  shown: string,
  providers: Provider[],
  own?: Provider,
): void {
  const named = new URLSearchParams(shown.replace(/, ?/g, '&'));
  // `subjects` outlive their connections. They say whose a session is until someone else comes.
  const isTaken = providers.some(({ name, identity }) => identity && connections[name]);
  const subjectAt = ({ name }: Provider): string | undefined =>
    connections[name]?.user?.sub ?? (isTaken ? undefined : (subjects[name] ?? undefined));
  const isSame = (provider: Provider): boolean => named.get(provider.name) === subjectAt(provider);
  const isOther = (provider: Provider): boolean =>
    named.has(provider.name) && subjectAt(provider) !== undefined && !isSame(provider);

  const signIns = providers.filter(({ name, identity }) => identity && named.has(name));
  const isTheirs = signIns.length === 0 || (signIns.some(isSame) && !signIns.some(isOther));
  if (isTheirs && !(own && isOther(own))) return;
  throw new CloakroomError(
    'user_changed',
    'This browser is now signed in to another account than the page showed. The call was not made.',
  );
}
