import type { IncomingMessage } from 'node:http';
import { hasCode, loginRequired } from '../base/errors.js';
import type { Access } from '../flows/access/access.js';
import type { Policy } from '../flows/access/policies.js';
import type { RequestContext } from '../flows/context.js';
import type { FreshTokens } from '../flows/refresh/fresh-tokens.js';
import type { RequestContexts } from '../http/contexts.js';
import type { ApiCall, Credential } from '../oauth/types.js';
import { isSameGrant, type StoredConnection } from '../sessions/record.js';
import type { Api } from './apis.js';

export interface GateParts {
  access: Access;
  freshTokens: FreshTokens;
  contexts: RequestContexts;
}

/** Leave to make one call, and what to make it with. */
export interface Pass {
  credential: Credential;
  /** Names the user's token, where that is the credential. */
  generation?: number;
  /** The connection that it is from. */
  connection?: StoredConnection;
  /** Whether it rests on a session, and so has to end with it. */
  personal: boolean;
}

const VISITOR: Pass = { credential: { headers: {} }, personal: false };

/** Decides who may call one API, and with which credential. */
export class Gate {
  readonly #policies: Policy[];

  constructor(
    private readonly api: Api,
    private readonly parts: GateParts,
  ) {
    this.#policies = api.policy ? [api.policy] : [];
  }

  async pass(context: RequestContext, call: ApiCall): Promise<Pass> {
    const { provider, credential, policy } = this.api;
    const { access, freshTokens } = this.parts;
    if (!provider || credential === 'none') {
      if (policy) await access.require(context, this.#policies);
      return { ...VISITOR, personal: policy !== undefined };
    }
    if (credential === 'app') {
      await access.require(context, this.#policies);
      return { credential: await provider.appCredential(call), personal: true };
    }

    let connection: StoredConnection;
    try {
      connection = await freshTokens.connection(context, provider, this.api);
    } catch (error) {
      // Any other failure is an outage, and must not turn a user into a visitor.
      if (credential === 'optional' && hasCode(error, 'login_required')) return VISITOR;
      throw error;
    }
    const { generation } = connection;
    const presented = await provider.credential(connection, call);
    return { credential: presented, generation, connection, personal: true };
  }

  /** Throws once a stream that had a personal pass would no longer get one. */
  async recheck(req: IncomingMessage, pass: Pass): Promise<void> {
    const { provider, policy } = this.api;
    const { access, contexts } = this.parts;
    const context = { ...(await contexts.aside(req)), again: true };
    if (!provider || !pass.connection) {
      await access.require(context, this.#policies);
      return;
    }
    const connections = await access.connections(context, provider);
    const connection = await access.permit(context, connections, provider, policy);
    // The stream was opened with the token of one account, and must not go on under another.
    const { user } = pass.connection;
    const isSameAccount = user
      ? connection.user?.sub === user.sub
      : isSameGrant(connection, pass.connection);
    if (!isSameAccount) throw loginRequired();
  }
}
