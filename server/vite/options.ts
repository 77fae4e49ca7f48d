import { z } from 'zod';
import { CloakroomError } from '../../shared/errors.js';
import { httpUrl } from '../config/fields.js';
import { isLoopbackHost } from '../dev/loopback.js';

export interface CloakroomOptions {
  /** The config file, from Vite's root. Defaults to `cloakroom.json`. */
  config?: string;
  /** Development mode: a local provider in place of the real ones, as in `cloakroom-bff dev`. */
  dev?: boolean;
  /** In place of the config's `publicUrl`. */
  publicUrl?: string;
}

export const optionsSchema = z.strictObject({
  config: z.string().min(1).optional(),
  dev: z.boolean().optional(),
  publicUrl: httpUrl.optional(),
});

/** `host` is as in Vite's `server.host`, where `true` means every address. */
export function requireLoopback(host: string | boolean | undefined): void {
  if (!host || (host !== true && isLoopbackHost(host))) return;
  throw new CloakroomError(
    'invalid_config',
    'Development mode lets anyone sign in as anyone, so the server must listen on this machine ' +
      "only. Leave out --host and server.host, or else the plugin's dev option.",
  );
}
