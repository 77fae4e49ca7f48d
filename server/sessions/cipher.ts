import { hkdfSync, randomBytes } from 'node:crypto';
import { onDemand } from '../base/on-demand.js';

const KEY_BYTES = 32;
const NONCE_BYTES = 24;

/** Each purpose has keys of its own, so nothing sealed for one opens as another. */
export type Purpose =
  | 'record'
  | 'ticket'
  | 'header-ticket'
  | 'login'
  | 'state'
  | 'code'
  | 'device'
  | 'popup'
  | 'challenge'
  | 'proof';

export interface Opened<T> {
  value: T;
  /** It was not sealed with today's first secret, and so should be sealed again. */
  stale: boolean;
}

/** Authenticated encryption under the configured secrets: the first seals, and all open. */
export class Cipher {
  readonly #keys: [Uint8Array, ...Uint8Array[]];

  constructor([first, ...older]: string[], purpose: Purpose) {
    if (first === undefined) throw new TypeError('A box needs at least one secret.');
    const derive = (secret: string): Uint8Array =>
      new Uint8Array(hkdfSync('sha256', secret, 'cloakroom', purpose, KEY_BYTES));
    this.#keys = [derive(first), ...older.map(derive)];
  }

  /** Base64url of the nonce, then the secretbox of the value's JSON. */
  seal(value: unknown): string {
    const nonce = randomBytes(NONCE_BYTES);
    const box = onDemand.nacl().secretbox(Buffer.from(JSON.stringify(value)), nonce, this.#keys[0]);
    return Buffer.concat([nonce, box]).toString('base64url');
  }

  open<T>(text: string): Opened<T> | undefined {
    const bytes = Buffer.from(text, 'base64url');
    // Node decodes leniently, but only the canonical text is accepted, since caches and comparisons use it.
    if (bytes.length < NONCE_BYTES || bytes.toString('base64url') !== text) return;

    const nonce = bytes.subarray(0, NONCE_BYTES);
    const box = bytes.subarray(NONCE_BYTES);
    for (const key of this.#keys) {
      const plain = onDemand.nacl().secretbox.open(box, nonce, key);
      if (plain) return { value: parseJson<T>(plain), stale: key !== this.#keys[0] };
    }
    return undefined;
  }
}

export function parseJson<T>(bytes: Uint8Array): T {
  return JSON.parse(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()) as T;
}
