import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { CloakroomError } from '../../shared/errors.js';
import { inBackground } from '../base/background.js';
import { asCloakroomError, describe } from '../base/errors.js';
import type { Monitor } from '../base/monitor.js';
import type { Store } from '../config/extensions.js';
import { parseFields, readBytes } from '../http/body.js';
import { OWN_HEADERS, sendError } from '../http/errors.js';
import { pathOf } from '../http/paths.js';
import { keyFor } from '../sessions/keys.js';
import type { Leases } from '../sessions/leases.js';
import { webhookSettings, type WebhookOptions } from './options.js';
import { SeenEvents } from './seen.js';
import { isSigned } from './signature.js';

export interface WebhookDelivery {
  /** The body, a JSON object. */
  event: Record<string, unknown>;
  /** The bytes that were signed. */
  body: Uint8Array;
  headers: IncomingHttpHeaders;
}

interface Dependencies {
  secrets: string[];
  store: Store;
  leases: Leases;
  monitor: Monitor;
  serverless: { runEarly(task: () => Promise<void>): void };
}

/** Answers 200 only once `handle` has succeeded, so that the sender retries a failed delivery. */
export function webhookReceiver(
  deps: Dependencies,
  options: WebhookOptions,
  handle: (delivery: WebhookDelivery) => unknown,
): (req: IncomingMessage, res: ServerResponse) => Promise<void> {
  const settings = webhookSettings(options);
  const { header, idField, maxBytes } = settings;
  const seen = new SeenEvents(deps.store, deps.secrets);
  deps.serverless.runEarly(() => seen.link());

  /** A duplicate that arrives while the first delivery is being handled waits for the outcome. */
  async function once(key: string, run: () => unknown): Promise<void> {
    const release = await deps.leases.acquire({ key }, 'webhook');
    try {
      if (await seen.has(key)) return;
      await run();
      // The store logs its failure. Throwing would make the sender retry an event already handled.
      await seen.add(key).catch(() => {});
    } finally {
      release();
    }
  }

  async function receive(req: IncomingMessage): Promise<void> {
    const body = await readBytes(req, maxBytes);
    if (!isSigned(settings, body, req.headers[header])) {
      const message = `The header ${header} is not this body's signature. Check "secret" and "signs".`;
      throw new CloakroomError('invalid_signature', message);
    }
    const event = parseFields(new TextDecoder().decode(body));
    const run = (): Promise<unknown> =>
      Promise.resolve({ event, body, headers: req.headers })
        .then(handle)
        // Whatever the handler throws, the status must tell the sender to try again.
        .catch((error) => Promise.reject(new Error(`the handler threw: ${describe(error)}`)));
    // Routers take a path in any case, and with or without a final slash.
    const path = pathOf(req.url ?? '')
      .toLowerCase()
      .replace(/\/$/, '');
    const id = idField && event[idField];
    // A number too large for JSON to keep exact would be confused with its neighbours.
    const usable = (typeof id === 'string' && id !== '') || Number.isSafeInteger(id);
    if (usable) await once(keyFor('event', path, `${id}`), run);
    else await run();
  }

  return async (req, res) => {
    try {
      await inBackground(receive(req));
      if (!res.headersSent) res.writeHead(200, OWN_HEADERS).end();
    } catch (error) {
      deps.monitor.failed('webhook', undefined, error);
      sendError(res, asCloakroomError(error));
    }
  };
}
