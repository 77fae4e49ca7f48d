import type { Store } from '../../config/extensions.js';

/** The part of a store whose keys begin with `prefix`. */
export function withPrefix(store: Store, prefix: string): Store {
  const countCall = store.countCall?.bind(store);
  return {
    get: (key) => store.get(prefix + key),
    swap: (key, ...rest) => store.swap(prefix + key, ...rest),
    add: (set, ...rest) => store.add(prefix + set, ...rest),
    remove: (set, member) => store.remove(prefix + set, member),
    list: (set) => store.list(prefix + set),
    countCall: countCall && ((key, ttl) => countCall(prefix + key, ttl)),
  };
}
