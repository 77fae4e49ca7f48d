import type { ServerResponse } from 'node:http';

const CHECK_INTERVAL = 2000;

/** WebSockets and event streams outlast the request that opened them. This ends them at logout. */
export class Streams {
  readonly #open = new Map<ServerResponse, () => Promise<boolean>>();
  readonly #timer = setInterval(() => void this.#check(), CHECK_INTERVAL).unref();
  #checking = false;

  watch(res: ServerResponse, isStillAllowed: () => Promise<boolean>): void {
    this.#open.set(res, isStillAllowed);
    res.once('close', () => this.#open.delete(res));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const res of this.#open.keys()) res.destroy();
  }

  /** Asks the store, since the logout may have happened on any instance. */
  async #check(): Promise<void> {
    if (this.#checking) return;
    this.#checking = true;
    // A check that fails is an outage, which closes nothing.
    await Promise.allSettled(
      [...this.#open].map(async ([res, isStillAllowed]) => {
        if (!(await isStillAllowed())) res.destroy();
      }),
    );
    this.#checking = false;
  }
}
