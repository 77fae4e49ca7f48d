import type { NprDocument } from './documents.js';

type Errors = NprDocument['errors'];

const XML_ERROR = /<error\b[^>]*>([^]*?)<\/error>/gi;
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** NPR's refusal of a call, or a reply that is not what NPR sends. */
export class NprError extends Error {
  readonly status: number;
  /** As NPR listed them. Empty when the reply held none. */
  readonly errors: Errors;
  /** The day's quota. `reset` is in seconds from now. */
  readonly rateLimit: { limit?: number; remaining?: number; reset?: number };
  /** Seconds to wait before trying again, when NPR said so. */
  readonly retryAfter?: number;

  constructor({ status, ok, headers }: Response, body: string) {
    const errors = jsonErrors(body) ?? xmlErrors(body, status);
    const reason = ok ? 'not a document' : errors[0]?.text;
    super(`NPR answered ${status}${reason ? `: ${reason}` : '.'}`);
    this.name = 'NprError';
    this.status = status;
    this.errors = errors;
    this.rateLimit = {
      limit: count(headers, 'x-ratelimit-limit'),
      remaining: count(headers, 'x-ratelimit-remaining'),
      reset: count(headers, 'x-ratelimit-reset'),
    };
    this.retryAfter = retryAfter(headers) ?? (status === 429 ? this.rateLimit.reset : undefined);
  }
}

export function parseDocument(body: string): NprDocument | undefined {
  try {
    const value: unknown = JSON.parse(body);
    return value && typeof value === 'object' ? (value as NprDocument) : undefined;
  } catch {
    return undefined;
  }
}

function jsonErrors(body: string): Errors | undefined {
  const errors = parseDocument(body)?.errors;
  return Array.isArray(errors) ? errors : undefined;
}

/** The sponsorship API fails in XML. A worker has no DOMParser, and only the text is wanted. */
function xmlErrors(body: string, code: number): Errors {
  return (body.match(XML_ERROR) ?? []).map((element) => {
    const content = element.replace(XML_ERROR, '$1');
    const text = content.replace(
      /<!\[CDATA\[([^]*?)\]\]>|<[^>]*>|&(amp|lt|gt|quot|apos);/g,
      (_, literal?: string, entity = '') => literal ?? ENTITIES[entity] ?? ' ',
    );
    return { code, text: text.trim() };
  });
}

function count(headers: Headers, name: string): number | undefined {
  const value = headers.get(name) ?? '';
  return /^\d+$/.test(value) ? Number(value) : undefined;
}

/** NPR sends a date. It is compared with the reply's `Date`, since a TV's clock may be wrong. */
function retryAfter(headers: Headers): number | undefined {
  const now = Date.parse(headers.get('date') ?? '') || Date.now();
  const wait = Math.ceil((Date.parse(headers.get('retry-after') ?? '') - now) / 1000);
  return count(headers, 'retry-after') ?? (wait > 0 ? wait : undefined);
}
