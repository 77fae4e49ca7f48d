// The entry point of sdk.js. What it exports is added to the global `Cloakroom`.
import { createClient as create } from '../client.js';
import { withBaseUrl } from './base-url.js';

export { CloakroomError } from '../../shared/errors.js';

export const createClient: typeof create = (options) => create(withBaseUrl(options));
