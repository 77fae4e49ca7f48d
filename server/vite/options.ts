import { z } from 'zod';
import { httpUrl } from '../config/fields.js';
import { parseWith } from '../config/problems.js';

export interface CloakroomOptions {
  /** The config file, from Vite's root. Defaults to `cloakroom.json`. */
  config?: string;
  /** Development mode: a local provider in place of the real ones, as in `cloakroom-bff dev`. */
  dev?: boolean;
  /** In place of the config's `publicUrl`. */
  publicUrl?: string;
}

const schema = z.strictObject({
  config: z.string().min(1).optional(),
  dev: z.boolean().optional(),
  publicUrl: httpUrl.optional(),
});

export function checkOptions(options: unknown): void {
  parseWith(schema, options);
}
