import { CloakroomError } from '../../../shared/errors.js';
import { hasCode, loginRequired } from '../../base/errors.js';
import { isExpired, type Tokens } from '../../base/grant.js';
import type { Audience } from '../../config/api.js';
import type { Provider } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import { isSameGrant, type StoredConnection } from '../../sessions/record.js';
import { connectionTo, type Access } from '../access/access.js';
import type { Policy, ProviderConnection } from '../access/policies.js';
import type { RequestContext } from '../context.js';
import { cannotKeep, type Confirmations } from './confirmation.js';
import { GrantInDoubt, type Refresher } from './refresher.js';
import { generationOf, tokenOf, viewFor } from './tokens.js';

const MAX_MARGIN = 30_000;

/** What an API asks of a call besides a connection. */
interface Terms {
  audience?: Audience;
  policy?: Policy;
}

/** Hands out access tokens that are fit to send, refreshing them where that takes it. */
export class FreshTokens {
  /** Tokens whose early refresh failed. They are left alone until they have expired. */
  readonly #triedEarly = new WeakSet<object>();
  /** Tokens that are for the audience that they were asked for. Checking each call would cost a tenth of it. */
  readonly #wellDirected = new WeakSet<object>();

  constructor(
    private readonly access: Access,
    private readonly confirmations: Confirmations,
    private readonly refresher: Refresher,
  ) {}

  /** The connection with which to call a provider's API: with the token of `audience`, if it has one. */
  async connection(
    context: RequestContext,
    provider: Provider,
    terms: Terms = {},
  ): Promise<StoredConnection> {
    const { access } = this;
    const { audience, policy } = terms;
    let connections = await access.connections(context, provider);
    const stored = connectionTo(provider, connections);
    if (!stored) throw loginRequired();
    const token = tokenOf(stored, audience);
    if (!token || isDue(token)) {
      await this.#freshen(context, { provider, connection: stored }, audience);
      connections = await access.connections(context, provider);
    }

    const connection = await access.permit(context, connections, provider, policy);
    // A sign-in has replaced the connection meanwhile, and the new one may need a token too.
    if (!isSameGrant(connection, stored)) return this.connection(context, provider, terms);
    if (audience || connection.resources || provider.audiences.length > 0)
      this.#checkAudience({ provider, connection }, audience);
    return viewFor(connection, audience);
  }

  /**
   * Replaces the token of which an API refused this generation, or by default the login's own.
   * `beforehand` runs unless that has been done already.
   */
  async replace(
    context: RequestContext,
    provider: Provider,
    refused: number | undefined,
    beforehand: (ticket: Ticket) => Promise<void>,
  ): Promise<void> {
    const connection = await this.access.connection(context, provider);
    if (!connection || !context.ticket) throw loginRequired();
    const audience = provider.audiences.find(
      (known) => refused && generationOf(connection, known) === refused,
    );
    if (!audience && (refused ?? connection.generation) !== connection.generation) return;
    await beforehand(context.ticket);
    await this.#renew(context, { provider, connection }, audience);
  }

  #checkAudience(
    { provider, connection }: ProviderConnection,
    audience: Audience | undefined,
  ): void {
    const token = tokenOf(connection, audience);
    if (token && this.#wellDirected.has(token)) return;
    if (!token) throw noToken(provider, 'the one that it issued was not kept. Try again');
    if (audience && provider.misdirected(token.accessToken, audience)) {
      throw noToken(
        provider,
        'it issued one for another audience. Allow the client this one there',
      );
    }
    if (!audience && provider.isForAnApi(connection)) {
      throw noToken(
        provider,
        `the login's own is for an API that has a "token". Set "params.resource" to the one that it should be for, or give this API a "token" too`,
      );
    }
    this.#wellDirected.add(token);
  }

  async #freshen(
    context: RequestContext,
    signIn: ProviderConnection,
    audience: Audience | undefined,
  ): Promise<void> {
    const { provider, connection } = signIn;
    const token = tokenOf(connection, audience);
    if (!token || isExpired(token)) return this.#renew(context, signIn, audience);
    if (context.keeper || !provider.canRefresh(connection.tokens) || this.#triedEarly.has(token))
      return;
    try {
      await this.confirmations.briefly(this.#refresh(context, signIn, audience, 'early'));
    } catch (error) {
      if (hasCode(error, 'login_required')) throw error;
      // A token with time left still works while its provider is slow or down.
      this.#triedEarly.add(token);
      if (isExpired(token)) await this.#renew(context, signIn, audience);
    }
  }

  async #renew(
    context: RequestContext,
    signIn: ProviderConnection,
    audience: Audience | undefined,
  ): Promise<void> {
    const { provider, connection } = signIn;
    if (!audience) return this.#refresh(context, signIn, undefined);

    if (!provider.canRefresh(connection.tokens)) {
      if (isExpired(connection.tokens)) return this.#refresh(context, signIn, undefined);
      throw noToken(provider, 'that takes a refresh token. Add "offline_access" to "scopes"');
    }
    // Some providers spend the refresh token first, and only then refuse the resource.
    if (audience.resource && !connection.resources?.includes(audience.resource)) {
      throw noToken(provider, 'this sign-in did not ask for it. Sign in again');
    }
    try {
      await this.#refresh(context, signIn, audience);
    } catch (error) {
      // Only a refresh of the login's own token can tell whether the whole grant has ended.
      if (error instanceof GrantInDoubt) await this.#refresh(context, signIn, undefined);
      throw error;
    }
  }

  #refresh(
    { ticket, caller, keeper }: RequestContext,
    signIn: ProviderConnection,
    audience: Audience | undefined,
    occasion?: 'early',
  ): Promise<void> {
    if (!ticket) throw loginRequired();
    if (keeper === 'nothing') throw cannotKeep();
    return this.refresher.refresh({ ticket, signIn, audience, caller, occasion });
  }
}

/** The margin shrinks for short-lived tokens, which would otherwise be due as soon as issued. */
function isDue({ obtainedAt, expiresAt }: Tokens): boolean {
  if (expiresAt === undefined) return false;
  return expiresAt - Date.now() <= Math.min(MAX_MARGIN, (expiresAt - obtainedAt) / 4);
}

function noToken({ name }: Provider, reason: string): CloakroomError {
  return new CloakroomError(
    'access_denied',
    `There is no token from "${name}" for this call: ${reason}.`,
  );
}
