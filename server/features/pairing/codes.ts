import { createHmac, hkdfSync, randomInt, timingSafeEqual } from 'node:crypto';

/** RFC 8628, 6.1. No vowels, so that a code spells nothing, and nothing to mistake for 0 or 1. */
const ALPHABET = 'BCDFGHJKMNPQRSTVWXZ';
/** 38 bits. */
const LENGTH = 9;
const WELL_FORMED = new RegExp(`^[${ALPHABET}]{${LENGTH}}$`);

export function newUserCode(): string {
  return grouped(
    Array.from({ length: LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)]).join(''),
  );
}

/** The code that someone meant, whatever their keyboard made of its case, width and dashes. */
export function readUserCode(typed: string): string | undefined {
  const letters = typed
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[^A-Z\d]/g, '');
  return WELL_FORMED.test(letters) ? grouped(letters) : undefined;
}

/** A code's link also carries its signature, which shows that the code was not guessed. */
export class CodeSignatures {
  readonly #key: Uint8Array;

  constructor([secret = '']: string[]) {
    this.#key = new Uint8Array(hkdfSync('sha256', secret, 'cloakroom', 'voucher', 32));
  }

  /** 64 bits, which keeps the QR code coarse. */
  sign(userCode: string): string {
    return createHmac('sha256', this.#key).update(userCode).digest('hex').slice(0, 16);
  }

  verify(userCode: string, signature: string): boolean {
    const [expected, given] = [Buffer.from(this.sign(userCode)), Buffer.from(signature)];
    return given.length === expected.length && timingSafeEqual(given, expected);
  }
}

function grouped(letters: string): string {
  return letters.replace(/.{3}(?!$)/g, '$&-');
}
