import type { Attributes, Counter, Histogram } from '@opentelemetry/api';
import type { CloakroomError, ErrorCode } from '../../shared/errors.js';
import type { User } from '../../shared/wire.js';
import { inBackground } from './background.js';
import { asCloakroomError, describe } from './errors.js';
import type { Logger } from './logger.js';
import { onDemand } from './on-demand.js';

type Action = 'login' | 'refresh' | 'logout' | 'revoke' | 'proxy' | 'webhook' | 'request';
type LogoutReason = 'user' | 'provider' | 'host' | 'grant_ended' | 'user_changed' | 'not_allowed';

/** What `bff.on` reports. Each is logged and counted too, and none holds a token. */
export interface BffEvents {
  login: { provider: string; user?: User };
  refresh: { provider: string; user?: User };
  logout: { provider: string; user?: User; reason: LogoutReason };
  failure: { action: Action; provider?: string; code: ErrorCode; message: string };
  /** A ticket that is bound to a browser's key came without good proof of that key. */
  unproven: {
    provider?: string;
    user?: User;
    reason: 'no_proof' | 'bad_proof' | 'replayed_proof' | 'second_key';
    address: string;
  };
}

/** Tells the operator what happens: as log lines, as events and as OpenTelemetry metrics. */
export class Monitor {
  readonly #listeners = new Set<{ name: string; listener: (event: never) => unknown }>();
  readonly #instruments = createInstruments();
  readonly #reported = new WeakSet<object>();

  constructor(readonly log: Logger) {}

  on<Name extends keyof BffEvents>(
    name: Name,
    listener: (event: BffEvents[Name]) => unknown,
  ): () => void {
    const entry = { name, listener };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  succeeded<Name extends 'login' | 'refresh' | 'logout'>(name: Name, event: BffEvents[Name]): void {
    const { user, ...fields } = event;
    this.log.info({ event: name, ...fields, sub: user?.sub }, name);
    this.publish(name, event, { event: name, provider: event.provider });
  }

  failed(action: Action, provider: string | undefined, thrown: unknown): void {
    this.#reported.add(Object(thrown) as object);
    const { code, message, cause } = asCloakroomError(thrown);
    const fields = { event: 'failure', action, provider, code };
    if (code === 'internal_error') {
      const stack = cause instanceof Error ? cause.stack?.match(/^ +at .*/gm) : undefined;
      this.log.error({ ...fields, stack }, `${action} failed: ${describe(cause)}`);
    } else {
      this.log.warn(fields, `${action} failed: ${message}`);
    }
    this.publish('failure', { action, provider, code, message }, fields);
  }

  /** For an error whose message a visitor is not shown. Logs it, unless `failed` has. */
  logHidden(error: CloakroomError): void {
    if (this.#reported.has(error) || this.#reported.has(Object(error.cause) as object)) return;
    this.log.warn({ event: 'error_page', code: error.code }, error.message);
  }

  /** Runs one step of an action: times it, and reports it if it fails. */
  async track<T>(action: Action, provider: string, work: () => Promise<T>): Promise<T> {
    const stop = this.startTimer();
    try {
      const result = await work();
      stop?.({ action, provider });
      return result;
    } catch (error) {
      stop?.({ action, provider, code: asCloakroomError(error).code });
      this.failed(action, provider, error);
      throw error;
    }
  }

  /** Gives nothing when no OpenTelemetry SDK is registered, so that callers skip the work. */
  startTimer(): ((attributes: Attributes) => void) | undefined {
    const durations = this.#instruments?.durations;
    if (!durations) return undefined;
    const start = performance.now();
    return (attributes) => durations.record((performance.now() - start) / 1000, attributes);
  }

  /** Counts an event under `attributes`, and passes it to the listeners. */
  publish<Name extends keyof BffEvents>(
    name: Name,
    event: BffEvents[Name],
    attributes: Attributes,
  ): void {
    this.#instruments?.events.add(1, attributes);
    for (const entry of this.#listeners) {
      if (entry.name !== name) continue;
      // A listener can neither break the flow nor change the user that the session holds.
      inBackground(Promise.resolve(structuredClone(event) as never).then(entry.listener)).catch(
        (error) => this.log.error({ event: name }, `listener failed: ${describe(error)}`),
      );
    }
  }
}

/** The global under which every copy of OpenTelemetry's API finds the registered SDK. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');
const SECONDS_BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

interface Instruments {
  events: Counter;
  durations: Histogram;
}

/** Nothing is made, or loaded, unless the host has registered an OpenTelemetry SDK for metrics. */
function createInstruments(): Instruments | undefined {
  if (!(globalThis as { [REGISTERED]?: { metrics?: unknown } })[REGISTERED]?.metrics) return;
  const meter = onDemand.openTelemetry().metrics.getMeter('cloakroom-bff');
  return {
    events: meter.createCounter('cloakroom.events'),
    durations: meter.createHistogram('cloakroom.duration', {
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS_BUCKETS },
    }),
  };
}
