import { CloakroomError } from '../../shared/errors.js';
import type { Site } from '../config/site.js';

/** The absolute address to come back to: a path or URL on an allowed origin, or else the site. */
export function resolveReturnTo(input: string | undefined, site: Site, maxLength: number): string {
  const url = URL.parse(input ?? site.home, site.home);
  // A blob: URL has the origin of the page that made it, so the scheme needs a look of its own.
  const allowed = url && /^https?:$/.test(url.protocol) && site.origins.has(url.origin);
  if (!allowed || url.username || url.password) {
    const message = `"returnTo" is on another origin. Open the page at ${site.home}, or add its origin to allowedOrigins.`;
    throw new CloakroomError('invalid_request', message);
  }
  // Measured as it is stored, in which a backslash counts twice.
  if (JSON.stringify(url.href).length - 2 > maxLength) {
    const message = `"returnTo" is longer than ${maxLength} characters (limits.returnToLength).`;
    throw new CloakroomError('too_large', message);
  }
  return url.href;
}
