import type { Bff } from '../bff.js';

export type Mountable = Pick<Bff, 'handler' | 'upgrade' | 'close'>;

/** A BFF that is mounted before it exists. Requests wait for it. */
export class LateSite implements Mountable {
  #arrive!: (site: Promise<Mountable>) => void;
  readonly #coming = new Promise<Mountable>((resolve) => (this.#arrive = resolve));
  #opening?: Promise<Mountable>;
  #site?: Mountable;

  constructor() {
    // Whoever calls `open` hears of a failure.
    this.#coming.catch(() => {});
  }

  open<T extends Mountable>(start: () => Promise<T>): Promise<T> {
    const opening = start().then((site) => (this.#site = site));
    this.#arrive((this.#opening = opening));
    return opening;
  }

  handler: Bff['handler'] = (req, res, next) => {
    if (this.#site) return this.#site.handler(req, res, next);
    this.#coming.then(
      (site) => site.handler(req, res, next),
      // Not `next`: the page might be one that `protect` guards.
      () =>
        res.headersSent ||
        res.writeHead(503).end('Cloakroom did not start. The terminal says why.'),
    );
  };

  upgrade: Bff['upgrade'] = (req, socket, head) => this.#site?.upgrade(req, socket, head) ?? false;

  async close(): Promise<void> {
    await (await this.#opening?.catch(() => undefined))?.close();
  }
}
