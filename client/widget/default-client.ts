import { createCore, type TvClient } from '../core.js';
import type { ClientOptions } from '../types.js';

const clients = new Map<string, TvClient>();

/** For widgets that were given no client. They come and go, and a client lasts. */
export function defaultClient({ baseUrl, packagedApp }: ClientOptions): TvClient {
  const key = [baseUrl, !!packagedApp].join();
  const client = clients.get(key) ?? createCore({ baseUrl, packagedApp }).client;
  clients.set(key, client);
  return client;
}
