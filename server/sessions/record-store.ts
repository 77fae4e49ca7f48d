import type { Store } from '../config/extensions.js';
import type { Ref } from './keys.js';

/**
 * Where sealed records lie: in the store or, for the cookie store's sessions, in browsers. Nothing
 * above this seam can tell which.
 */
export interface RecordStore extends Pick<Store, 'add' | 'remove' | 'list'> {
  /**
   * What a change adds to the revision, where processes may each change a copy of one record and the
   * highest revision wins. A minor change adds 1, so that none outranks a new refresh token.
   */
  readonly revisionStep?: number;
  get(ref: Ref): ReturnType<Store['get']>;
  swap(ref: Ref, expected: string, next: string | undefined, ttl: number): Promise<boolean>;
  /** Leaves alone a record that is already there. Only the ref that it gives is sure to find it. */
  create<R extends Ref>(ref: R, envelope: string, ttl: number): Promise<R>;
  /** Throws `session_too_large` for a record that could not be kept for long. */
  fit?(ref: Ref, envelope: string): Promise<string>;
  /** Hears that a record was deleted without its browser having asked, and so without its knowing. */
  noteEnded?(ref: Ref, scope: EndedScope): void;
}

/** A dead refresh token ends only this copy of a session, since a later one may have a live token. */
export type EndedScope = 'this copy' | 'every copy';

export function recordStoreOf(store: Store): RecordStore {
  return {
    get: ({ key }) => store.get(key),
    swap: ({ key }, expected, next, ttl) => store.swap(key, expected, next, ttl),
    async create(ref, envelope, ttl) {
      await store.swap(ref.key, undefined, envelope, ttl);
      return ref;
    },
    add: (set, member, ttl) => store.add(set, member, ttl),
    remove: (set, member) => store.remove(set, member),
    list: (set) => store.list(set),
  };
}
