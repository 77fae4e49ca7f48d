import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CloakroomError } from '../../../shared/errors.js';
import { ERROR_PARAM, LOGIN_ROUTE } from '../../../shared/names.js';
import type { Site } from '../../config/site.js';
import type { Proofs } from '../../features/binding/proofs.js';
import { notAllowed, type Access } from '../../flows/access/access.js';
import { namedSignIn } from '../../flows/access/decision.js';
import {
  isSignIn,
  judgedAt,
  type Policy,
  type ProviderConnection,
} from '../../flows/access/policies.js';
import type { RequestContext } from '../../flows/context.js';
import type { Cookies } from '../../http/cookies.js';
import { errorHeaders, OWN_HEADERS, sendError, statusOf } from '../../http/errors.js';
import { askedUrl, isUnder } from '../../http/paths.js';
import type { Tickets } from '../../http/tickets/tickets.js';
import type { Providers } from '../../oauth/providers.js';
import { errorPage, outagePage, provingPage, refusalPage, unprovenPage } from '../pages.js';

const MAX_RELOADS = 2;
const RELOADS_SECONDS = 15;
const SUBRESOURCE = /^(?:script|style|image|font)$/;
const SUBRESOURCE_PAUSE = 300;

export interface RefusalParts {
  site: Site;
  providers: Providers;
  access: Access;
  cookies: Cookies;
  tickets: Tickets;
  proofs?: Proofs;
}

interface Refused {
  error: CloakroomError;
  context?: RequestContext;
  policies: Policy[];
}

/** Answers what `protect` does not let through: a person gets a login or a page, a script an error. */
export class Refusals {
  constructor(private readonly parts: RefusalParts) {}

  async answer(req: IncomingMessage, res: ServerResponse, refused: Refused): Promise<void> {
    const { access, tickets, proofs } = this.parts;
    const { error, context } = refused;
    const isUnproven = error.code === 'proof_required';
    const isPerson = isPageLoad(req);
    // The scripts and images of the first page after a sign-in race the browser's registration.
    const isEarly =
      isUnproven && error.retryAfter && SUBRESOURCE.test(String(req.headers['sec-fetch-dest']));
    if (isEarly) await sleep(SUBRESOURCE_PAUSE);
    const connections = isPerson && context ? await access.stored(context).catch(() => []) : [];

    // Nothing is awaited from here on. The host may have answered meanwhile, by a timeout of its own.
    if (res.headersSent) return;
    tickets.sync(res);
    // A browser that finds its proof gone gets a new one before it asks again.
    if (isUnproven) proofs?.clear(res);
    if (isPerson) this.#answerPerson(req, res, refused, connections.filter(isSignIn));
    else if (isEarly)
      res.writeHead(307, { ...OWN_HEADERS, location: this.#addressOf(req).address }).end();
    else sendError(res, error);
  }

  #answerPerson(
    req: IncomingMessage,
    res: ServerResponse,
    { error, policies }: Refused,
    signIns: ProviderConnection[],
  ): void {
    const { site, providers } = this.parts;
    const { address, failure } = this.#addressOf(req);
    // Of the providers that the rules name, one at which the user has yet to sign in comes first.
    const names = policies.flatMap((policy) => judgedAt(policy) ?? []);
    const named =
      names.find((name) => !signIns.some(({ provider }) => provider.name === name)) ?? names[0];
    const usual = providers.all.find(({ name, identity }) => (named ? name === named : identity));
    const loginUrl = (provider = usual, more = {}): string =>
      `${site.authUrl}${LOGIN_ROUTE}?${new URLSearchParams({ ...(provider && { provider: provider.name }), returnTo: address, ...more })}`;

    let page: string;
    if (failure === 'not_allowed' || error.code === 'not_allowed') {
      const judged = signIns.filter(({ provider }) => !named || provider === usual);
      const { provider = usual, connection } = namedSignIn(judged) ?? {};
      // A login's own prompt displaces the consent without which there would be no refresh token.
      const prompt = provider?.dialect.offlineConsent ? 'login consent' : 'login';
      error = notAllowed();
      page = refusalPage(res, connection?.user, loginUrl(provider, { prompt }), site.home);
    } else if (error.code === 'login_required') {
      if (!failure) return void res.writeHead(302, { ...OWN_HEADERS, location: loginUrl() }).end();
      // Another redirect would go round for ever.
      page = errorPage(res, { message: 'This page needs a sign-in.', code: failure }, loginUrl());
    } else if (error.code === 'proof_required') {
      page = this.#mayReload(req, res) ? provingPage(res) : unprovenPage(res, loginUrl());
    } else {
      page = outagePage(res, error);
    }
    res.writeHead(statusOf(error), { ...OWN_HEADERS, ...errorHeaders(error) }).end(page);
  }

  /** Counts a page's reloads for want of a proof, so that they come to an end. */
  #mayReload(req: IncomingMessage, res: ServerResponse): boolean {
    const { cookies } = this.parts;
    const name = `${cookies.name}.retries`;
    const reloads = Number(cookies.values(req, name)[0] ?? 0);
    cookies.set(res, name, `${reloads + 1}`, RELOADS_SECONDS);
    return reloads < MAX_RELOADS;
  }

  /** Where the browser was going, and the error code if it has come back from a failed login. */
  #addressOf(req: IncomingMessage): { address: string; failure?: string } {
    const url = askedUrl(req);
    const { origin, subPath } = this.parts.site;
    const [pair = '', failure] = new RegExp(`[?&]${ERROR_PARAM}=(\\w{1,40})$`).exec(url) ?? [];
    const target = url.startsWith('/') ? url.slice(0, url.length - pair.length) : '/';
    return { address: origin + (isUnder(target, subPath) ? '' : subPath) + target, failure };
  }
}

function isPageLoad({ method, headers }: IncomingMessage): boolean {
  if (method !== 'GET' && method !== 'HEAD') return false;
  // Not by Sec-Fetch-Mode alone: Node's fetch, and so some frameworks, overwrite it.
  return (
    headers['sec-fetch-mode'] === 'navigate' ||
    (headers['sec-fetch-dest'] !== 'empty' && /\btext\/html\b/.test(headers.accept ?? ''))
  );
}
