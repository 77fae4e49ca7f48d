import type { AuthState } from './types.js';

export const LOADING: AuthState = { status: 'loading', connections: {} };

export const countConnections = (holder: Pick<AuthState, 'connections'>): number =>
  Object.keys(holder.connections).length;

/** Holds the state, and tells subscribers when it changes. */
export interface Store {
  state: AuthState;
  set(state: AuthState): void;
  subscribe(listener: (state: AuthState) => void): () => void;
}

export function createStore(): Store {
  const listeners = new Set<() => void>();
  const store: Store = {
    state: LOADING,
    set(state) {
      if (JSON.stringify(state) === JSON.stringify(store.state)) return;
      store.state = state;
      listeners.forEach((notify) => notify());
    },
    subscribe(listener) {
      let told: AuthState | undefined;
      const notify = (): void => {
        try {
          if (told !== store.state) listener((told = store.state));
        } catch (error) {
          // Reported as uncaught, so that one subscriber's bug stops neither the rest nor a login.
          setTimeout(() => {
            throw error;
          });
        }
      };
      listeners.add(notify);
      notify();
      return () => void listeners.delete(notify);
    },
  };
  return store;
}
