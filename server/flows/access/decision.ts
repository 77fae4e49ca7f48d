import type { CloakroomError } from '../../../shared/errors.js';
import { loginRequired } from '../../base/errors.js';
import type { ProviderConnection } from './policies.js';

/** One that has gone unconfirmed for too long has the error to answer with. */
type Checked = ProviderConnection & { overdue?: CloakroomError };

/** What a visit's session is good for just now. */
export interface Standing {
  /** The connections that count, in the order of the configuration. */
  connections: Checked[];
  /** Those among them that prove a sign-in. */
  signIns: Checked[];
  /** Why there are none, where the visit may yet turn out to have a right to some. */
  doubt?: CloakroomError;
}

/** The sign-in that says who the session's user is. */
export function namedSignIn<T extends ProviderConnection>(signIns: T[]): T | undefined {
  return signIns.find(({ connection }) => connection.user) ?? signIns[0];
}

/** The sign-in at `provider`, or by default the session's user's. No other ever stands in for it. */
export function signInAt({ signIns, doubt }: Standing, provider?: string): ProviderConnection {
  const signIn = provider
    ? signIns.find((candidate) => candidate.provider.name === provider)
    : namedSignIn(signIns);
  if (!signIn) throw doubt ?? loginRequired();
  if (signIn.overdue) throw signIn.overdue;
  return signIn;
}
