import type { AdapterPayload } from 'oidc-provider';
import type { DevUser } from '../../config/dev.js';
import type { Records } from './records.js';

export const GRANT_SECONDS = 90 * 86_400;

export const DEFAULT_USERS: DevUser[] = [
  { sub: 'demo-user', name: 'Demo user', email: 'user@example.com', email_verified: true },
  {
    sub: 'demo-admin',
    name: 'Demo admin',
    email: 'admin@example.com',
    email_verified: true,
    groups: ['admin'],
  },
];

/** The user and the login parameters behind one grant. */
export interface Login extends AdapterPayload {
  grantId: string;
  clientId: string;
  /** The claims given at the picker: for a listed user, only the `sub`. */
  given: DevUser;
  /** Auth0's parameter, if the login had it. */
  audience?: string;
  authTime?: number;
}

/**
 * Who is signed in, and with which access tokens. Claims belong to a grant and not to a `sub`, so
 * that two tests may sign the same user in with different claims.
 */
export class Logins {
  constructor(
    private readonly records: Records,
    readonly users: DevUser[],
  ) {}

  add(login: Login): void {
    this.records.put('Login', login.grantId, login, GRANT_SECONDS);
  }

  find(grantId = ''): Login | undefined {
    return this.records.get('Login', grantId) as Login | undefined;
  }

  list(): Login[] {
    return this.records.list('Login') as Login[];
  }

  /** Records the user who was picked in a provider session. That session outlasts its grants. */
  setSessionUser(session: string, given: DevUser): void {
    this.records.put('Picked', session, given, GRANT_SECONDS);
  }

  sessionUser(session: string): DevUser | undefined {
    return this.records.get('Picked', session) as DevUser | undefined;
  }

  /** Looked up each time, so that an edit to `dev.users` shows at the next refresh. */
  claimsOf(given: DevUser): DevUser {
    return { ...this.users.find(({ sub }) => sub === given.sub), ...given };
  }

  /** A JWT cannot be revoked, so the provider keeps a list of the tokens that are still valid. */
  issued(token: { jti: string; grantId?: string; expiration: number }): void {
    this.records.put('Issued', token.jti, { grantId: token.grantId }, token.expiration);
  }

  /** Finds an access token that is still valid. A client-credentials token has no `grantId`. */
  findToken(jti = ''): { grantId?: string } | undefined {
    return this.records.get('Issued', jti);
  }

  expireTokens(): void {
    this.records.remove(({ kind }) => kind === 'Issued');
  }

  revokeAll(): void {
    this.records.remove(() => true);
  }
}
