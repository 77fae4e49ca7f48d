import type { ServerResponse } from 'node:http';
import type Router from '@koa/router';
import type { Context } from 'koa';
import { CloakroomError } from '../../../shared/errors.js';
import type { Site } from '../../config/site.js';
import type { RequestContexts } from '../../http/contexts.js';
import type { Ref, Ticket } from '../../sessions/keys.js';
import { BINDING_ALGORITHMS, bindingIdOf, type Bindings } from './bindings.js';
import type { Proofs } from './proofs.js';

const REGISTER_ROUTE = '/binding/register';
const RENEW_ROUTE = '/binding/renew';

interface Parts {
  site: Site;
  bindings: Bindings;
  proofs: Proofs;
  contexts: RequestContexts;
}

/** Device Bound Session Credentials. The browser calls these by itself, with no page's help. */
export class BindingRoutes {
  constructor(private readonly parts: Parts) {}

  /** For the reply that gives a browser a new session. A browser without the feature ignores the header. */
  async offer(res: ServerResponse, ticket: Ticket): Promise<void> {
    const { site, bindings } = this.parts;
    // A repeated callback may find the session bound, and a second key would look like theft.
    if (await bindings.isBound(ticket)) return;
    const path = new URL(site.authUrl + REGISTER_ROUTE).pathname;
    res.setHeader(
      'secure-session-registration',
      `(${BINDING_ALGORITHMS.join(' ')});path="${path}";challenge="${bindings.registrationChallenge(ticket)}"`,
    );
  }

  mount(router: Router): void {
    const { bindings, contexts } = this.parts;

    router.post(REGISTER_ROUTE, async (ctx) => {
      const proof = stringIn(ctx, 'secure-session-response') ?? '';
      this.#sendInstructions(ctx, await bindings.register(await contexts.of(ctx.req), proof));
    });

    // Any 4xx but 403 would make the browser forget its key, while a 5xx has it try again later.
    router.post(RENEW_ROUTE, async (ctx) => {
      const id = stringIn(ctx, 'sec-secure-session-id');
      if (!id || !/^[\w-]{43}$/.test(id)) {
        throw new CloakroomError(
          'invalid_request',
          'Sec-Secure-Session-Id must be the id of a bound session.',
        );
      }
      const renewal = await bindings.renew(
        await contexts.of(ctx.req),
        id,
        stringIn(ctx, 'secure-session-response'),
      );
      if (renewal.outcome === 'proven') return this.#sendInstructions(ctx, renewal.ref);
      if (renewal.outcome === 'ended') {
        ctx.body = { session_identifier: id, continue: false };
        return;
      }
      ctx.set('secure-session-challenge', `"${renewal.challenge}";id="${id}"`);
      ctx.status = 403;
    });
  }

  #sendInstructions(ctx: Context, ref: Ref): void {
    const { site, proofs } = this.parts;
    const rule = (type: string, path: string): object => ({
      type,
      domain: new URL(site.origin).hostname,
      path,
    });
    proofs.issue(ctx.res, ref);
    ctx.body = {
      session_identifier: bindingIdOf(ref),
      refresh_url: new URL(site.authUrl + RENEW_ROUTE).pathname,
      scope: {
        origin: site.origin,
        include_site: false,
        scope_specification: site.subPath
          ? [rule('exclude', '/'), rule('include', site.subPath)]
          : [],
      },
      credentials: [proofs.credential],
      // Otherwise a link from another site, or the return from a provider, would arrive without a proof.
      allowed_refresh_initiators: ['*'],
    };
  }
}

/** A structured header's string (RFC 9651), which Chromium sends without its quotes. */
function stringIn(ctx: Context, header: string): string | undefined {
  const text = ctx.get(header);
  return text ? (/^"([^"\\]*)"(?:;|$)/.exec(text)?.[1] ?? text) : undefined;
}
