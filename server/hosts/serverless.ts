import type { ServerResponse } from 'node:http';
import { currentScope, inBackground, Scope, type WaitUntil } from '../base/background.js';
import type { Logger } from '../base/logger.js';
import { isWorkerd } from '../base/runtime.js';
import { startsServerless } from '../config/environment.js';
import type { Config } from '../config/schema.js';
import { cutOff } from '../http/http2.js';

/** A reply waits as long as the provider may take, and this much more for the store. */
const STORE_GRACE = 10_000;

/**
 * Keeps a serverless host from freezing or cancelling a request's background work. The work is handed
 * to the host's `waitUntil` if there is one, and is otherwise finished before the reply leaves. Every
 * way into the BFF passes through `run` or `wrap`, which on a lasting server do nothing.
 */
export class Serverless {
  #isOn: boolean;
  readonly #tasks: (() => void)[] = [];

  constructor(
    private readonly config: Pick<Config, 'serverless' | 'store' | 'limits'>,
    private readonly log: Logger,
  ) {
    this.#isOn = startsServerless(config);
  }

  /** For what a lasting server does on a timer. */
  onRequest(task: () => void): void {
    this.#tasks.push(task);
  }

  /** For what a lasting server does at its start. The task has to bear being run again. */
  runEarly(task: () => Promise<void>): void {
    if (this.#isOn) this.onRequest(() => void inBackground(task()));
    else void task();
  }

  /**
   * For work whose result is the reply, or that may answer on `res` instead. `context` is whatever the
   * host passed beside the request.
   */
  run<T>(
    work: () => Promise<T>,
    { context, res }: { context?: unknown; res?: ServerResponse } = {},
  ): Promise<T> {
    const offered = waitUntilOf(context);
    if (offered && this.config.serverless !== false) this.#isOn = true;
    if (!this.#isOn) return work();
    const scope = this.#openScope(res, offered);
    // The host's own pages never wait for these.
    if (!scope.holdsReply) this.#runTasks(scope);
    return scope.enter(async () => work()).finally(() => scope.beforeReply());
  }

  /** For a handler that writes the reply itself. */
  wrap<Req>(
    handler: (req: Req, res: ServerResponse) => unknown,
  ): (req: Req, res: ServerResponse) => unknown {
    if (!this.#isOn) return handler;
    return (req, res) => {
      const scope = this.#openScope(res);
      this.#runTasks(scope);
      return scope.enter(() => handler(req, res));
    };
  }

  #runTasks(scope: Scope): void {
    for (const task of this.#tasks) scope.enter(task);
  }

  #openScope(res: ServerResponse | undefined, offered?: WaitUntil): Scope {
    const { serverless, store, limits } = this.config;
    const outer = offered ? undefined : currentScope();
    const waitUntil = waitUntilOf(serverless) ?? offered ?? workerdWaitUntil();
    // With the cookie store, a new token is saved only if it leaves with a reply.
    const holdsForJoined = store === 'cookie';
    const holdsReply = serverless === true || holdsForJoined || (outer?.holdsReply ?? !waitUntil);
    const maxHold = limits.providerTimeoutSeconds * 1000 + STORE_GRACE;
    const onUnfinished = (): void =>
      this.log.error(
        { event: 'unfinished_work' },
        `A reply left after ${maxHold / 1000} s, with work unfinished that the host may now freeze. Look for a store that is down, or a listener that never ends.`,
      );
    const scope = new Scope({
      holdsReply,
      holdsForJoined,
      maxHold,
      onUnfinished,
      waitUntil,
      outer,
    });
    if (res) holdEnd(res, scope);
    return scope;
  }
}

/** Each of our replies is sent whole by `end`, except the proxy's, whose relay waits before the head. */
function holdEnd(res: ServerResponse, scope: Scope): void {
  const end = res.end.bind(res);
  res.end = ((...args: Parameters<typeof end>) => {
    const held = scope.beforeReply();
    if (!held) return end(...args);
    // By this, both we and the host know that the request has been answered.
    if (!res.headersSent) res.writeHead(res.statusCode);
    held.then(() => res.writableEnded || end(...args)).catch(() => cutOff(res));
    return res;
  }) as typeof res.end;
}

function waitUntilOf(context: unknown): WaitUntil | undefined {
  const host = context as { waitUntil?: WaitUntil } | undefined;
  return typeof host?.waitUntil === 'function' ? (work) => host.waitUntil?.(work) : undefined;
}

/** Needs no context, so it serves `bff.fetch(request, next)` and the other methods too. */
function workerdWaitUntil(): WaitUntil | undefined {
  return isWorkerd ? waitUntilOf(process.getBuiltinModule('cloudflare:workers')) : undefined;
}
