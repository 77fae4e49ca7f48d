import { z } from 'zod';
import { configError, parseWith } from '../config/problems.js';

const PRESETS = {
  rollout: { header: 'x-rollout-signature', signs: 'base64', idField: 'eventId' },
} as const;

const secret = z.string().min(1, 'must not be empty');

const optionsSchema = z.strictObject({
  /** One secret, or several while the sender rotates its secret. */
  secret: z.union([secret, z.array(secret).min(1)], 'must be a string, or a list of them'),
  preset: z.enum(['rollout']).optional(),
  /** The header that holds the signature, in hex or base64. */
  header: z.string().min(1).toLowerCase().optional(),
  /** Text ahead of the signature in that header, such as `sha256=`. */
  prefix: z.string().default(''),
  /**
   * What is signed: the body's bytes, or their base64 text. Accepting both would let a body's
   * signature pass for a second body, namely the base64 text of the first.
   */
  signs: z.enum(['body', 'base64']).optional(),
  /** The field of the JSON body by which repeated deliveries are known. */
  idField: z.string().min(1).optional(),
  maxBytes: z
    .number()
    .int()
    .positive()
    .default(1024 * 1024),
});

export type WebhookOptions = z.input<typeof optionsSchema>;
export type WebhookSettings = z.output<typeof optionsSchema> & { header: string };

export function webhookSettings(options: WebhookOptions): WebhookSettings {
  const data = parseWith(optionsSchema, options);
  const preset = data.preset && PRESETS[data.preset];
  const { header = preset?.header, signs = preset?.signs, idField = preset?.idField } = data;
  if (!header) throw configError([{ path: ['header'], message: 'is required without a preset' }]);
  return { ...data, header, signs, idField };
}
