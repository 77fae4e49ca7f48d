import type { Store } from '../config/extensions.js';
import { configError } from '../config/problems.js';
import type { Operation } from './object.js';

/** As much of a `DurableObjectNamespace` as is used, so that our types need none of Cloudflare's. */
interface Namespace<Id> {
  idFromName(name: string): Id;
  get(id: Id): { fetch(url: string, init: { method: string; body: string }): Promise<Response> };
}

/** A store with one `CloakroomStore` object for each key, so that no object is a bottleneck. */
export function durableStore<Id>(namespace: Namespace<Id>): Store {
  if (typeof (namespace as Partial<Namespace<Id>> | undefined)?.idFromName !== 'function') {
    const message =
      'durableStore takes a Durable Object binding, such as env.SESSIONS. Bind that name to the class CloakroomStore in wrangler.jsonc';
    throw configError([{ path: ['store'], message }]);
  }

  async function call<T>(key: string, operation: Operation): Promise<T> {
    // A stub belongs to the request that made it, so none is kept.
    const stub = namespace.get(namespace.idFromName(key));
    const body = JSON.stringify(operation);
    const response = await stub.fetch('https://store.invalid/', { method: 'POST', body });
    // Another class's answer must not be read as "no value".
    const { done, result } = Object(await response.json().catch(() => {})) as {
      done?: string;
      result: T;
    };
    if (done === operation.name) return result;
    throw new Error('The Durable Object is not a CloakroomStore. Check its "class_name".');
  }

  return {
    get: (key) => call(key, { name: 'get' }),
    swap: (key, expected, next, ttl) => call(key, { name: 'swap', expected, next, ttl }),
    add: (set, member, ttl) => call(set, { name: 'add', member, ttl }),
    remove: (set, member) => call(set, { name: 'remove', member }),
    list: (set) => call(set, { name: 'list' }),
    countCall: (key, ttl) => call(key, { name: 'countCall', ttl }),
  };
}
