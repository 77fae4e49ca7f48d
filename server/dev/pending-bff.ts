import type { Bff } from '../bff.js';

export type Mountable = Pick<Bff, 'handler' | 'upgrade' | 'close'>;

/** A BFF that is mounted before it exists. Requests wait for it. */
export class PendingBff implements Mountable {
  #resolve!: (bff: Promise<Mountable>) => void;
  readonly #ready = new Promise<Mountable>((resolve) => (this.#resolve = resolve));
  #opening?: Promise<Mountable>;
  #bff?: Mountable;

  constructor() {
    // The caller of `open` gets the error.
    this.#ready.catch(() => {});
  }

  open<T extends Mountable>(start: () => Promise<T>): Promise<T> {
    const opening = start().then((bff) => (this.#bff = bff));
    this.#resolve((this.#opening = opening));
    return opening;
  }

  handler: Bff['handler'] = (req, res, next) => {
    if (this.#bff) return this.#bff.handler(req, res, next);
    this.#ready.then(
      (bff) => bff.handler(req, res, next),
      // `next` is not called, because the page might be one that `protect` guards.
      () =>
        res.headersSent ||
        res.writeHead(503).end('Cloakroom did not start. The terminal says why.'),
    );
  };

  upgrade: Bff['upgrade'] = (req, socket, head) => this.#bff?.upgrade(req, socket, head) ?? false;

  async close(): Promise<void> {
    await (await this.#opening?.catch(() => undefined))?.close();
  }
}
