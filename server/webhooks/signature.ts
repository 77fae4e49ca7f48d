import { createHmac, timingSafeEqual } from 'node:crypto';
import { webhookSettings, type WebhookOptions, type WebhookSettings } from './options.js';

/** Whether `signature`, the value of the sender's header, is the HMAC-SHA256 of this raw body. */
export function verifyWebhook(
  options: WebhookOptions,
  body: Uint8Array | string,
  signature: string | string[] | null | undefined,
): boolean {
  const settings = webhookSettings(options);
  const bytes = Buffer.from(body);
  return bytes.length <= settings.maxBytes && isSigned(settings, bytes, signature);
}

export function isSigned(
  { secret, prefix, signs }: WebhookSettings,
  body: Buffer,
  signature: unknown,
): boolean {
  if (typeof signature !== 'string' || !signature.startsWith(prefix)) return false;
  const given = decode(signature.slice(prefix.length));
  if (!given) return false;
  const input = signs === 'base64' ? body.toString('base64') : body;
  return [secret]
    .flat()
    .some((key) => timingSafeEqual(createHmac('sha256', key).update(input).digest(), given));
}

/** Decodes a 32-byte signature. The text's length tells hex from base64. */
function decode(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64');
  return undefined;
}
