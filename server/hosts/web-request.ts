import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { isWorkerd, setUnrefTimeout } from '../base/runtime.js';

/** No Web-standard host shows its socket. `http/caller.ts` does without the address. */
const NO_SOCKET = Object.freeze({});

/** How long the rest of an upload is still read after the reply, as in nginx. */
const LINGER = 30_000;

/** A Web-standard `Request`, with as much of a Node request as the BFF and its Koa app use. */
export class WebRequest extends Readable {
  readonly httpVersionMajor = 1;
  readonly socket: object;
  readonly method: string;
  url: string;
  #headers?: IncomingHttpHeaders;
  #reader?: ReadableStreamDefaultReader<Uint8Array>;
  #lingering?: NodeJS.Timeout;

  constructor(private readonly request: Request) {
    super();
    this.socket = socketOf(request.headers);
    this.method = request.method;
    this.url = request.url.replace(/^[^/]*\/\/[^/]*|#.*/g, '');
  }

  /** Copied only when asked for: the headers of most requests for the host are never read. */
  get headers(): IncomingHttpHeaders {
    if (this.#headers) return this.#headers;
    const headers = (this.#headers = nodeHeaders(this.request.headers));
    headers.host ??= new URL(this.request.url).host;
    return headers;
  }

  get asNode(): IncomingMessage {
    return this as Readable as IncomingMessage;
  }

  /**
   * Takes the body from the host, and sets the headers that say whether there is one. If those are
   * missing, as over HTTP/2, it reads the first chunk, since hosts give an empty stream for "none".
   */
  async takeBody(): Promise<void> {
    const { request, headers, method } = this;
    const body = method === 'GET' || method === 'HEAD' ? null : request.body;
    if (!body || headers['content-length'] === '0') {
      delete headers['content-length'];
      delete headers['transfer-encoding'];
    } else if (request.bodyUsed || body.locked) {
      headers['transfer-encoding'] = 'chunked';
      Object.defineProperty(this, 'readableDidRead', { value: true });
    } else {
      this.#reader = body.getReader();
      if (headers['content-length'] ?? headers['transfer-encoding']) return;
      if (await this.#pull()) headers['transfer-encoding'] = 'chunked';
    }
  }

  /** Throws away what is left of the body: a browser finishes its upload before it reads the answer. */
  discard(): void {
    if (!this.#reader || this.destroyed) return;
    this.#lingering = setUnrefTimeout(() => this.destroy(), LINGER);
    this.resume();
  }

  override _read(): void {
    // With nothing to push back, a source that is always ready would starve the event loop.
    if (this.#lingering) setImmediate(() => this.#pull());
    else void this.#pull();
  }

  override _destroy(_error: Error | null, done: () => void): void {
    clearTimeout(this.#lingering);
    if (!this.readableEnded) this.emit('aborted');
    this.#reader?.cancel().catch(() => {});
    done();
  }

  /** Says whether there was another chunk. */
  async #pull(): Promise<boolean> {
    try {
      const chunk = (await this.#reader?.read())?.value;
      if (chunk?.length === 0) return await this.#pull();
      this.push(chunk ?? null);
      return chunk !== undefined;
    } catch {
      this.destroy();
      return false;
    }
  }
}

/** For a caller that has nothing but the headers. */
export function requestOf(headers: Headers): IncomingMessage {
  return { headers: nodeHeaders(headers), socket: socketOf(headers) } as IncomingMessage;
}

/** Cloudflare sets this header itself, whatever the caller sent. */
function socketOf(headers: Headers): object {
  return isWorkerd ? { remoteAddress: headers.get('cf-connecting-ip') ?? undefined } : NO_SOCKET;
}

function nodeHeaders(headers: Headers): IncomingHttpHeaders {
  const copy: IncomingHttpHeaders = {};
  headers.forEach((value, name) => (copy[name] = value));
  return copy;
}
