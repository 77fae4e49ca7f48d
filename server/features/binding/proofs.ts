import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Monitor } from '../../base/monitor.js';
import type { Cookies } from '../../http/cookies.js';
import { Cipher } from '../../sessions/cipher.js';
import type { Ref, Ticket } from '../../sessions/keys.js';

const DEFAULT_SECONDS = 600;
/** Chromium renews two minutes early, and signs only six times in nine minutes for one site. */
const SAFE_SECONDS = 240;

interface Proof {
  /** The session's key in the store. */
  key: string;
  expiresAt: number;
}

/** The short-lived cookie that a browser gets for proving its key, and gets again when it runs out. */
export class Proofs {
  readonly #cipher: Cipher;
  readonly #seconds: number;
  readonly #name: string;
  /** Each ticket's latest proof, so that the hot path decrypts nothing. */
  readonly #opened = new WeakMap<Ticket, { text: string; expiresAt: number }>();

  constructor(
    private readonly cookies: Cookies,
    secrets: string[],
    setting: true | { seconds?: number },
    log: Monitor['log'],
  ) {
    this.#cipher = new Cipher(secrets, 'proof');
    this.#seconds = (setting !== true && setting.seconds) || DEFAULT_SECONDS;
    // Chromium refuses to watch a cookie with the longer prefix.
    this.#name = `${cookies.name.replace('__Host-Http-', '__Host-')}.proof`;
    if (this.#seconds < SAFE_SECONDS) {
      const message = `session.deviceBound.seconds is under ${SAFE_SECONDS}: Chromium will not sign so often, and busy users will be locked out for minutes`;
      log.warn({}, message);
    }
  }

  /** The cookie as the browser is told to watch it. The attributes have to be those that it is set with. */
  get credential(): { type: 'cookie'; name: string; attributes: string } {
    const sameSite = this.cookies.sameSite === 'strict' ? 'Strict' : 'Lax';
    return {
      type: 'cookie',
      name: this.#name,
      attributes: `Path=/; Secure; HttpOnly; SameSite=${sameSite}`,
    };
  }

  /** When the request's proof for this ticket expires. Gives `undefined` if it has none. */
  expiryOf(req: Pick<IncomingMessage, 'headers'>, ticket: Ticket): number | undefined {
    const [text] = this.cookies.values(req, this.#name);
    if (!text) return undefined;
    let known = this.#opened.get(ticket);
    if (known?.text !== text) {
      const proof = this.#cipher.open<Proof>(text)?.value;
      if (proof?.key !== ticket.key) return undefined;
      // A copy: a slice of the Cookie header would keep the whole header in memory.
      known = { text: Buffer.from(text).toString(), expiresAt: proof.expiresAt };
      this.#opened.set(ticket, known);
    }
    return known.expiresAt;
  }

  issue(res: ServerResponse, { key }: Ref): void {
    const proof = this.#cipher.seal({
      key,
      expiresAt: Date.now() + this.#seconds * 1000,
    } satisfies Proof);
    this.cookies.set(res, this.#name, proof, this.#seconds, this.cookies.sameSite);
  }

  /** A browser that finds the cookie gone asks for a new one, or learns that its session has ended. */
  clear(res: ServerResponse): void {
    if (this.cookies.values(res.req, this.#name).length > 0) this.cookies.clear(res, this.#name);
  }
}
