import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { vi } from 'vitest';
import type { BffEvents } from '../../../server/index.js';
import { DOORS, startDoors } from '../../support/doors.js';
import type { RigOptions } from '../../support/rig.js';
import { advanceClock } from '../../support/time.js';
import { Visitor, type Options } from '../../support/visitor.js';

export const SITE = 'https://shop.example';
export const PROOF = '__Host-cloakroom.proof';
export const REGISTER = '/auth/binding/register';
export const RENEW = '/auth/binding/renew';

export const challengeIn = ({ headers }) =>
  /"([\w-]+)"(?:;id=.*)?$/.exec(
    headers['secure-session-challenge'] ?? headers['secure-session-registration'],
  )?.[1];

export async function createKey(alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const jwk = await exportJWK(publicKey);
  const sign = (jti, header = {}) =>
    new SignJWT({ jti }).setProtectedHeader({ alg, typ: 'dbsc+jwt', ...header }).sign(privateKey);
  return { jwk, sign, introduce: (jti) => sign(jti, { jwk }) };
}

export const register = (visitor: Visitor, proof: string, headers = {}) =>
  visitor.send(REGISTER, {
    method: 'POST',
    headers: { 'secure-session-response': proof, ...headers },
  });

export const askToRenew = (visitor: Visitor, id: string, proof?: string, headers = {}) =>
  visitor.send(RENEW, {
    method: 'POST',
    headers: { 'sec-secure-session-id': id, 'secure-session-response': proof, ...headers },
  });

/**
 * A browser with Device Bound Session Credentials, which behaves as Chromium does in
 * test/interop/binding. Its `copy()` has the cookies, expired or not, and no key.
 */
export class BindingBrowser extends Visitor {
  algorithm = 'ES256';
  /** False while the browser cannot or will not sign. */
  signs = true;
  bound?: { id: string; key: Awaited<ReturnType<typeof createKey>>; until: number };
  /** Each signature that it has sent. */
  signatures: string[] = [];
  #renewal?: Promise<unknown>;

  override async open(address: string, options?: Options) {
    const lapsed = this.bound && (this.bound.until <= Date.now() || !this.cookies.has(PROOF));
    if (lapsed && !address.startsWith('http:') && !address.includes('/binding/')) {
      this.cookies.delete(PROOF);
      if (this.signs)
        await (this.#renewal ??= this.renew().finally(() => (this.#renewal = undefined)));
    }
    const res = await super.open(address, options);
    if (res.headers['secure-session-registration']) await this.#register(challengeIn(res));
    return res;
  }

  async renew() {
    if (!this.bound) throw new Error('This browser has no key');
    const { id, key } = this.bound;
    let reply = await askToRenew(this, id);
    if (reply.status === 403) {
      this.signatures.push(await key.sign(challengeIn(reply)));
      reply = await askToRenew(this, id, this.signatures.at(-1));
    }
    if (reply.status < 500 && reply.status !== 403) this.#follow(reply, key);
    return reply;
  }

  async #register(challenge) {
    const key = await createKey(this.algorithm);
    const proof = await key.introduce(challenge);
    this.signatures.push(proof);
    // It comes from the provider's site, so no cookie goes with it.
    this.#follow(await register(this, proof, { cookie: undefined }), key);
  }

  #follow({ status, json, headers }, key) {
    const seconds = Number(/\.proof=[^;]+; Max-Age=(\d+)/.exec(headers['set-cookie'])?.[1]);
    this.bound =
      status === 200 && json.continue !== false
        ? { id: json.session_identifier, key, until: Date.now() + seconds * 1000 }
        : undefined;
  }
}

const statusOf = (path: string) => async (visitor: Visitor) => (await visitor.call(path)).status;

const ALL_DOORS = {
  ...DOORS,
  'the proxy': statusOf('/api/me'),
  'bff.accessToken': statusOf('/token'),
  '/sessions': statusOf('/auth/sessions'),
  '/token': async (visitor: Visitor) =>
    (await visitor.post('/auth/token', { provider: 'main' })).status,
  '/refresh': async (visitor: Visitor) =>
    (await visitor.post('/auth/refresh', { provider: 'main', generation: 0 })).status,
};

/** What each door says. Each is tried with the cookies as they are now, whatever another one clears. */
export async function tryDoors(visitor: Visitor) {
  const answers = {};
  for (const [name, ask] of Object.entries(ALL_DOORS)) {
    answers[name] = await ask(visitor instanceof BindingBrowser ? visitor : visitor.copy());
  }
  return answers;
}

export const everyDoor = (status: number) =>
  Object.fromEntries(Object.keys(ALL_DOORS).map((name) => [name, status]));

/** A site that binds its sessions, as seen from behind whatever ends its TLS. */
export async function startSite({ session, main, ...options }: RigOptions = {}) {
  const site = await startDoors({
    publicUrl: SITE,
    session: { deviceBound: true, ...session },
    main: { exposeToken: true, ...main },
    ...options,
  });
  const alerts: BffEvents['unproven'][] = [];
  site.bff.on('unproven', (event) => void alerts.push(event));
  return {
    ...site,
    alerts,
    reasons: () => alerts.map(({ reason }) => reason),
    /** A new browser, signed in and bound. */
    async bound(algorithm = 'ES256') {
      const browser = Object.assign(new BindingBrowser(site.url, SITE), { algorithm });
      await browser.login({ provider: 'main' });
      if (!browser.bound) throw new Error(`Nothing was bound: ${browser.replies.at(-2)?.text}`);
      return browser as BindingBrowser & Required<Pick<BindingBrowser, 'bound'>>;
    },
  };
}

/** Only `advanceClock` moves it from now on, so that a slow machine is as early as a quick one. */
export function stopClock() {
  advanceClock(0);
  const now = Date.now();
  vi.mocked(Date.now).mockImplementation(() => now);
}
