import { AsyncLocalStorage } from 'node:async_hooks';
import { isWorkerd } from '../../base/runtime.js';
import type { Provider } from '../../oauth/types.js';
import type { StoredConnection } from '../../sessions/record.js';
import type { Subject } from '../context.js';

export interface Login extends Subject {
  approvedAfter: number;
  /** The user's connections that were ended for this login, and not revoked. */
  replaced: StoredConnection[];
}

/**
 * Tells a sign-out everywhere that it has been called from the same user's `onSignIn`, as in an app
 * that allows one session each. It must then leave that login alone.
 */
export class CallingLogin {
  readonly #current = new AsyncLocalStorage<Login>();
  readonly #running = new Set<Login>();

  async run<T>(login: Login, onSignIn: () => Promise<T>): Promise<T> {
    this.#running.add(login);
    try {
      return await this.#current.run(login, onSignIn);
    } finally {
      this.#running.delete(login);
      // While it is enabled, every promise in the process costs more. workerd has no `disable`.
      if (this.#running.size === 0 && !isWorkerd) this.#current.disable();
    }
  }

  /** Work that `onSignIn` has left running after its end has no calling login. */
  of(provider: Provider, sub: string | undefined): Login | undefined {
    const login = this.#current.getStore();
    const isTheirs = login?.provider === provider && login.sub === sub;
    return isTheirs && this.#running.has(login) ? login : undefined;
  }
}
