import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { streamOf } from '../http/http2.js';

/**
 * Holds the replies that begin in one turn of the event loop, and sends them back to back at its
 * end. A small reply then takes one system call, and system calls cost less in a row.
 */
export class WriteBatcher {
  readonly #corked: Socket[] = [];
  readonly #whole: ServerResponse[] = [];
  #due = false;

  /** Keeps what is written to this reply until the end of the turn. */
  hold(res: ServerResponse): void {
    const { socket } = res;
    // A pipelined request has no socket yet, and Node itself holds its reply. An HTTP/2 socket is shared.
    if (!socket || streamOf(res)) return;
    socket.cork();
    this.#corked.push(socket);
    this.#schedule();
  }

  /** `res.end` sends what is held at once, so it too waits for the end of the turn. */
  end(res: ServerResponse): void {
    // Waiting would cost a chunked reply a second system call, for its closing chunk.
    if (res.chunkedEncoding || !res.socket) return void res.end();
    this.#whole.push(res);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#due) return;
    this.#due = true;
    setImmediate(() => this.#send());
  }

  #send(): void {
    this.#due = false;
    for (const socket of this.#corked.splice(0)) socket.uncork();
    for (const res of this.#whole.splice(0)) res.end();
  }
}
