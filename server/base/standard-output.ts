import { writeSync } from 'node:fs';

const MAX_BACKLOG = 1024 * 1024;
const RETRY_MS = 100;

/**
 * Standard output for a server, which has to outlive a full disk and a reader that has stopped.
 * Lines wait in a bounded backlog, past which they are dropped. Nothing here throws, blocks, or
 * keeps the process from exiting, as pino's own destination and `process.stdout` would.
 */
export class StandardOutput {
  // Reading `process.stdout` also makes a pipe non-blocking. In a worker thread it has no `fd`.
  readonly #fd = process.stdout.fd ?? 1;
  readonly #backlog: Buffer[] = [];
  #bytes = 0;
  #dropped = 0;
  #retry?: NodeJS.Timeout;

  /** `onDropped` is called with the number of dropped lines, once the backlog has drained. */
  constructor(private readonly onDropped: (lines: number) => void) {}

  write(line: string): void {
    if (this.#bytes > MAX_BACKLOG) return void this.#dropped++;
    const bytes = Buffer.from(line);
    this.#backlog.push(bytes);
    this.#bytes += bytes.length;
    if (!this.#retry) this.#flush();
  }

  #flush(): void {
    this.#retry = undefined;
    try {
      for (let next; (next = this.#backlog[0]);) {
        const written = writeSync(this.#fd, next);
        this.#bytes -= written;
        if (written < next.length) this.#backlog[0] = next.subarray(written);
        else this.#backlog.shift();
      }
    } catch {
      this.#retry = setTimeout(() => this.#flush(), RETRY_MS).unref();
      return;
    }
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) this.onDropped(dropped);
  }
}
