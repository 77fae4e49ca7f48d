// Makes a proxied call with the host's own `fetch`, and reports it to the relay as undici would.
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { isWorkerd } from '../base/runtime.js';
import { withLength } from '../http/fixed-length.js';
import type { ApiRequest, Relay } from './relay.js';

const OPTIONS = {
  redirect: 'manual',
  duplex: 'half',
  // Cloudflare's `fetch` goes through a shared cache. Bun's decodes a body, and ends a silent one.
  ...(isWorkerd ? { cache: 'no-store' } : { decompress: false, timeout: false }),
};

/** One call. The relay pauses and aborts it through the controller's methods. */
export class FetchCall implements Dispatcher.DispatchController {
  reason: Error | null = null;
  readonly #abort = new AbortController();
  #resumed?: Promise<void>;
  #resume?: () => void;

  get aborted(): boolean {
    return this.reason !== null;
  }

  get paused(): boolean {
    return this.#resumed !== undefined;
  }

  abort(reason: Error): void {
    this.#abort.abort((this.reason ??= reason));
    this.resume();
  }

  pause(): void {
    this.#resumed ??= new Promise((resolve) => (this.#resume = resolve));
  }

  resume(): void {
    this.#resumed = undefined;
    this.#resume?.();
  }

  /** Never rejects. */
  async send(request: ApiRequest, relay: Relay, timeout: number): Promise<void> {
    try {
      relay.onRequestStart(this);
      const response = await this.#fetch(request, timeout);
      // Older versions of workerd take an interim reply for the final one, and the final one for its body.
      if (response.status < 200) throw failure('ERR_HTTP_INVALID_STATUS_CODE');
      relay.onResponseStart(this, response.status, replyHeaders(response.headers));
      for await (const chunk of response.body ?? []) {
        if (this.paused) await this.#resumed;
        if (this.aborted) return;
        relay.onResponseData(this, Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
      }
      relay.onResponseEnd();
    } catch (error) {
      relay.onResponseError(this, this.reason ?? (error as Error));
      this.abort(error as Error);
    }
  }

  /** The API has `timeout` to start its reply, counted from the upload's last chunk. */
  async #fetch(request: ApiRequest, timeout: number): Promise<Response> {
    const { origin, path, method, headers, body, isRepeat } = request;
    let timer: NodeJS.Timeout | undefined;
    let isAnswered = false;
    const restartTimer = (): void => {
      clearTimeout(timer);
      if (!isAnswered)
        timer = setTimeout(() => this.abort(failure('UND_ERR_HEADERS_TIMEOUT')), timeout);
    };
    const isStream = body !== null && !Buffer.isBuffer(body);
    restartTimer();
    try {
      return await fetch(origin + path, {
        ...OPTIONS,
        ...(isRepeat && { keepalive: false }),
        method,
        headers: requestHeaders(headers),
        body: isStream
          ? withLength(webStreamOf(body, restartTimer), headers['content-length'])
          : body,
        signal: this.#abort.signal,
      } as RequestInit);
    } finally {
      isAnswered = true;
      clearTimeout(timer);
    }
  }
}

function webStreamOf(upload: Readable, onChunk: () => void): ReadableStream {
  const chunks = upload[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      onChunk();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  });
}

function requestHeaders(given: IncomingHttpHeaders): Headers {
  const headers = new Headers();
  for (const [name, value = []] of Object.entries(given))
    for (const line of [value].flat()) headers.append(name, line);
  return headers;
}

function replyHeaders(given: Headers): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = Object.fromEntries(given);
  // An API and its gateway may both set it, and `Headers` has joined the two.
  if (headers.location) headers.location = headers.location.replace(/^(\S+), \1$/, '$1');
  // workerd has decoded the body. It compresses the reply again, if the browser accepts that.
  if (isWorkerd && /^(gzip|br)$/.test(headers['content-encoding'] ?? '')) {
    delete headers['content-encoding'];
    delete headers['content-length'];
  }
  return headers;
}

/** With the code that Node gives the same failure. */
function failure(code: string): Error {
  return Object.assign(new Error(code), { code });
}
