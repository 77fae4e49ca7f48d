import type { ServerResponse } from 'node:http';
import { currentScope, inBackground, Scope, type WaitUntil } from '../base/background.js';
import { withDeadline } from '../base/deadline.js';
import type { Logger } from '../base/logger.js';
import { isWorkerd } from '../base/runtime.js';
import { startsServerless } from '../config/environment.js';
import type { Config } from '../config/schema.js';
import { holdReply } from './hold-reply.js';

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
    return scope.enter(async () => work()).finally(() => this.#finish(scope));
  }

  /** For a handler that writes the reply itself. */
  wrap<Req>(
    handler: (req: Req, res: ServerResponse) => unknown,
  ): (req: Req, res: ServerResponse) => unknown {
    if (!this.#isOn) return handler;
    return (req, res) => this.#openScope(res).enter(() => handler(req, res));
  }

  #openScope(res: ServerResponse | undefined, offered?: WaitUntil): Scope {
    const { serverless, store } = this.config;
    const outer = currentScope();
    const waitUntil = waitUntilOf(serverless) ?? offered ?? workerdWaitUntil();
    // With the cookie store, a new token is saved only if it leaves with the reply.
    const mustHold = serverless === true || store === 'cookie';
    const scope = new Scope(mustHold || (outer?.holdsReply ?? !waitUntil), waitUntil, outer);
    if (res) holdReply(res, () => this.#finish(scope));
    for (const task of this.#tasks) scope.enter(task);
    return scope;
  }

  /** Gives nothing if the reply may leave now. Never rejects. */
  #finish(scope: Scope): Promise<void> | undefined {
    if (!scope.holdsReply || scope.isIdle) return undefined;
    const limit = this.config.limits.providerTimeoutSeconds * 1000 + STORE_GRACE;
    return withDeadline(scope.idle(), limit).catch(() => {
      scope.stopHolding();
      const message = `A reply left after ${limit / 1000} s, with work unfinished that the host may now freeze. Look for a store that is down, or a listener that never ends.`;
      this.log.error({ event: 'unfinished_work' }, message);
    });
  }
}

function waitUntilOf(context: unknown): WaitUntil | undefined {
  const host = context as { waitUntil?: WaitUntil } | undefined;
  return typeof host?.waitUntil === 'function' ? (work) => host.waitUntil?.(work) : undefined;
}

/** Needs no context, so it serves `bff.fetch(request, next)` and the other methods too. */
function workerdWaitUntil(): WaitUntil | undefined {
  return isWorkerd ? waitUntilOf(process.getBuiltinModule('cloudflare:workers')) : undefined;
}
