import { once } from 'node:events';
import {
  request,
  type ClientRequest,
  type IncomingMessage,
  type OutgoingHttpHeaders,
} from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';

export interface Options {
  method?: string;
  /** `undefined` removes a header that would be sent by default. */
  headers?: OutgoingHttpHeaders;
  body?: string | Uint8Array | Readable;
  json?: unknown;
  form?: Record<string, string>;
  signal?: AbortSignal;
}

/** What a browser sends when a person opens a page. */
export const PAGE_LOAD = { headers: { accept: 'text/html', 'sec-fetch-mode': 'navigate' } };

export type Reply = Awaited<ReturnType<Visitor['send']>>;

/**
 * A browser as the BFF sees one: a cookie jar and raw HTTP. It follows no redirect, tidies no path
 * and inflates no body. Requests for `publicUrl`'s origin go to `base`, as through a balancer.
 */
export class Visitor {
  cookies = new Map<string, string>();
  /** Sent with every request to the BFF. */
  headers: OutgoingHttpHeaders = {};
  /** Every reply that it has read. */
  replies: { status: number; headers: IncomingMessage['headers']; text: string }[] = [];

  constructor(
    public base: string,
    readonly publicUrl = base,
  ) {}

  get cookieHeader() {
    return [...this.cookies].map(([name, value]) => `${name}=${value}`).join('; ');
  }

  /** As the host's code would be given one of its requests. */
  get request() {
    return new Request(this.publicUrl, { headers: { cookie: this.cookieHeader } });
  }

  /** Another browser with a copy of these cookies, perhaps talking to another instance. */
  copy(base = this.base) {
    const copy = new Visitor(base, this.publicUrl);
    copy.cookies = new Map(this.cookies);
    copy.headers = { ...this.headers };
    return copy;
  }

  /** Resolves with the reply's head; its body is left to stream. */
  open(address: string, { method = 'GET', headers, body, json, form, signal }: Options = {}) {
    const [, origin = '', path] = /^(https?:\/\/[^/]+)?([^#]*)/s.exec(address) ?? [];
    const own = ['', this.base, new URL(this.publicUrl).origin].includes(origin);
    const sent = Object.entries({
      ...(own && { cookie: this.cookieHeader || undefined, ...this.headers }),
      // A BFF in another runtime sets its clock by this: see test/interop/runtimes/remote-site.js.
      ...(own &&
        /workerd|bun/.test(`${process.env.WAY_IN}`) && { 'x-cloakroom-test-now': Date.now() }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
      ...headers,
    }).filter(([, value]) => value !== undefined);
    const payload = form ? `${new URLSearchParams(form)}` : (body ?? JSON.stringify(json));

    return new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, path, signal, headers: Object.fromEntries(sent) };
      const req = request(own ? this.base : origin, options, (res) => {
        if (own) this.#keep(res.headers['set-cookie']);
        resolve(res);
      }).on('error', reject);
      if (payload instanceof Readable) payload.pipe(req);
      else req.end(payload);
    });
  }

  async send(address: string, options?: Options) {
    const res = await this.open(address, options);
    const bytes = await buffer(res);
    // Like a browser, it finishes an upload before it acts on the answer.
    const { req } = res as IncomingMessage & { req: ClientRequest };
    if (!req.writableFinished && !req.destroyed) await once(req, 'finish');
    const text = bytes.toString();
    const { headers, statusCode: status = 0 } = res;
    const isJson = /json/.test(headers['content-type'] ?? '') && !headers['content-encoding'];
    const reply = {
      status,
      headers,
      bytes,
      text,
      json: isJson && text ? JSON.parse(text) : undefined,
      location: headers.location ?? '',
      /** The BFF's own error code, if this is one. */
      error: headers['x-cloakroom-error'],
    };
    this.replies.push(reply);
    return reply;
  }

  /** Opens a page as a person would, and follows its redirects. Gives the last reply, and its address. */
  async visit(address: string, redirects = 20): Promise<Reply & { url: string }> {
    const reply = await this.send(address, PAGE_LOAD);
    if (!reply.location) return { ...reply, url: address };
    if (redirects === 0) throw new Error('The page keeps redirecting');
    return this.visit(reply.location, redirects - 1);
  }

  /** As the SDK calls: with the CSRF header. */
  call(address: string, options: Options = {}) {
    return this.send(address, { ...options, headers: { 'x-csrf': '1', ...options.headers } });
  }

  post(address: string, json?: unknown, options?: Options) {
    return this.call(address, { method: 'POST', json, ...options });
  }

  async session() {
    return (await this.send('/auth/session')).json;
  }

  /** Starts a login at a provider that approves at once, and gives the callback address. */
  async authorize(query: Record<string, string> = {}) {
    const start = await this.send(`/auth/login?${new URLSearchParams(query)}`);
    if (start.status !== 302) throw new Error(`Login answered ${start.status}: ${start.text}`);
    return (await this.send(start.location)).location;
  }

  /** A whole login. Gives the callback's reply, whatever it was. */
  async login(query?: Record<string, string>) {
    return this.send(await this.authorize(query));
  }

  /** A login that may be sent to the provider several times. Gives the last reply, and the count. */
  async loginWithRetries(query: Record<string, string> = {}) {
    let reply = await this.send(`/auth/login?${new URLSearchParams(query)}`);
    let trips = 0;
    for (; reply.location && !reply.location.startsWith(this.publicUrl); trips++) {
      // Chromium gives up after 20 redirects.
      if (trips === 10) throw new Error('The login keeps redirecting');
      reply = await this.send((await this.send(reply.location)).location);
    }
    return { ...reply, trips };
  }

  #keep(lines: string[] = []) {
    for (const line of lines) {
      const [, name = '', value] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
  }
}
