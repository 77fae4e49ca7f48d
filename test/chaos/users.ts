import { Visitor } from '../support/visitor.js';
import { PUBLIC_URL, type Site } from './site.js';

/** One browser, and what it has been told. */
export class User {
  state: 'signed in' | 'leaving' | 'logged out' | 'lost' = 'signed in';
  revived = false;
  served = 0;
  #cookies = new Map<string, string>();

  constructor(
    readonly name: string,
    private readonly site: Site,
  ) {}

  /** Says whether it has signed in. On a busy machine the store may be too slow for a try. */
  async login(instance: number) {
    const visitor = new Visitor(this.site.urlOf(instance), PUBLIC_URL);
    const { location, text } = await visitor.login({ login_hint: this.name });
    if (location.endsWith('=store_unavailable')) return false;
    if (location !== `${PUBLIC_URL}/`) throw new Error(`A login failed: ${location} ${text}`);
    this.#cookies = visitor.cookies;
    return true;
  }

  /** As the SDK does: on the API's 401, one refresh. Says whether the BFF gave a firm answer. */
  async callApi(instance: number, prefix: string) {
    const loggedOut = this.state === 'logged out';
    let reply = await this.#send(instance, 'GET', `${prefix}/me`);
    // Revoked tokens would hide a revived session, so any answer from the API counts as one.
    if (loggedOut && reply && !reply.error) this.revived = true;
    if (reply?.status === 200) this.served++;

    const generation = reply?.headers['x-cloakroom-generation'];
    if (generation) reply = await this.#send(instance, 'POST', '/auth/refresh', { generation });
    return this.#isFirm(reply);
  }

  /** As a page load does. Once the login's own token has expired, this refreshes too. */
  async loadPage(instance: number) {
    const loggedOut = this.state === 'logged out';
    const reply = await this.#send(instance, 'GET', '/auth/session');
    if (!this.#isFirm(reply)) return;
    if (reply?.json.authenticated) this.revived ||= loggedOut;
    else if (this.state === 'signed in') this.state = 'lost';
  }

  /** Proves that the stored refresh token is still good. */
  async refresh(instance: number) {
    return this.#isFirm(await this.#send(instance, 'POST', '/auth/refresh'));
  }

  /** Says whether it is signed out now. */
  async logout(instance: number) {
    if (this.state !== 'signed in' && this.state !== 'leaving') return true;
    this.state = 'leaving';
    const reply = await this.#send(instance, 'POST', '/auth/logout');
    if (reply?.status === 200) this.state = 'logged out';
    return this.state === 'logged out';
  }

  #isFirm(reply?: { status: number; error?: unknown }) {
    if (reply?.status === 500) throw new Error(`A BFF answered 500 (${reply.error}).`);
    if (reply?.error === 'login_required' && this.state === 'signed in') this.state = 'lost';
    return reply?.status === 200 || reply?.error === 'login_required';
  }

  /** Always with the cookie from login, so that after logout it is a stolen copy. */
  #send(instance: number, method: string, path: string, json?: object) {
    const visitor = new Visitor(this.site.urlOf(instance));
    visitor.cookies = new Map(this.#cookies);
    return visitor
      .call(path, { method, json, signal: AbortSignal.timeout(60_000) })
      .catch(() => undefined);
  }
}
