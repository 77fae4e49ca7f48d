import { createCore, type TvClient } from '../core.js';
import type { ClientOptions } from '../types.js';

const clients = new Map<string, TvClient>();

/** The client for widgets that were given none. It is cached, because it outlives a widget. */
export function defaultClient({ baseUrl, packagedApp }: ClientOptions): TvClient {
  const key = [baseUrl, !!packagedApp].join();
  const client = clients.get(key) ?? createCore({ baseUrl, packagedApp }).client;
  clients.set(key, client);
  return client;
}
