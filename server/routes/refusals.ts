import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CloakroomError } from '../../shared/errors.js';
import { ERROR_PARAM, LOGIN_ROUTE } from '../../shared/names.js';
import type { Site } from '../config/site.js';
import { notAllowed, type Access } from '../flows/access.js';
import { namedSignIn } from '../flows/status.js';
import type { Visit } from '../flows/visit.js';
import type { Cookies } from '../http/cookies.js';
import { errorHeaders, OWN_HEADERS, sendError, statusOf } from '../http/errors.js';
import { isUnder } from '../http/paths.js';
import type { Proofs } from '../http/proofs.js';
import type { Providers } from '../oauth/providers.js';
import { errorPage, outagePage, provingPage, refusalPage, unprovenPage } from './pages.js';

const MAX_RELOADS = 2;
const RELOADS_SECONDS = 15;
const SUBRESOURCE = /^(?:script|style|image|font)$/;
const SUBRESOURCE_PAUSE = 300;

export interface RefusalParts {
  site: Site;
  providers: Providers;
  access: Access;
  cookies: Cookies;
  proofs?: Proofs;
}

/** Answers what `protect` does not let through: a person gets a login or a page, a script an error. */
export class Refusals {
  constructor(private readonly parts: RefusalParts) {}

  async answer(
    req: IncomingMessage,
    res: ServerResponse,
    error: CloakroomError,
    visit?: Visit,
  ): Promise<void> {
    const isUnproven = error.code === 'proof_required';
    // A browser that finds its proof gone gets a new one before it asks again.
    if (isUnproven) this.parts.proofs?.clear(res);
    if (isPageLoad(req)) return this.#answerPerson(req, res, error, visit);

    // The scripts and images of the first page after a sign-in race the browser's registration.
    if (isUnproven && error.retryAfter && SUBRESOURCE.test(String(req.headers['sec-fetch-dest']))) {
      await sleep(SUBRESOURCE_PAUSE);
      if (res.headersSent) return;
      res.writeHead(307, { ...OWN_HEADERS, location: this.#addressOf(req).address }).end();
    } else {
      sendError(res, error);
    }
  }

  async #answerPerson(
    req: IncomingMessage,
    res: ServerResponse,
    error: CloakroomError,
    visit?: Visit,
  ): Promise<void> {
    const { site, providers, access } = this.parts;
    const { address, failure } = this.#addressOf(req);
    const usual = providers.all.find(({ identity }) => identity);
    const loginUrl = (provider = usual, more = {}): string =>
      `${site.authUrl}${LOGIN_ROUTE}?${new URLSearchParams({ ...(provider && { provider: provider.name }), returnTo: address, ...more })}`;

    let page: string;
    if (failure === 'not_allowed' || error.code === 'not_allowed') {
      const standing = visit && (await access.standing(visit).catch(() => undefined));
      if (res.headersSent) return;
      const { provider = usual, connection } = namedSignIn(standing?.signIns ?? []) ?? {};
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
  #addressOf({ url = '' }: IncomingMessage): { address: string; failure?: string } {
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
