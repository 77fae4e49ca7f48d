import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { createLogger } from '../base/logger.js';
import { planDev } from '../dev/config.js';
import { isLoopbackHost } from '../dev/loopback.js';
import { PendingBff } from '../dev/pending-bff.js';
import { startDev } from '../dev/start.js';
import { listenFor } from './initial-config.js';
import { listen, stopSignal } from './listen.js';
import { resolveStaticFiles, serveStatic } from './static.js';
import { CONFIG_OPTION } from './usage.js';

const GRACE_SECONDS = 1;

export async function dev(args: string[]): Promise<void> {
  const { values } = parseArgs({
    args,
    options: { config: CONFIG_OPTION, 'public-url': { type: 'string' } },
  });
  const publicUrl = values['public-url'];
  const plan = planDev(values.config, {
    required: values.config !== CONFIG_OPTION.default,
    overrides: { publicUrl, listen: publicUrl && listenFor(publicUrl) },
  });
  const files = resolveStaticFiles(plan.draft);
  const { host, port } = plan.draft.address;
  if (!isLoopbackHost(host))
    plan.notes.push(`Only this machine can connect, though listen says ${host}.`);
  if (!files) {
    const hint = existsSync(values.config)
      ? 'Set "static" to their folder'
      : 'Make a folder "public"';
    plan.notes.push(`No pages are served. ${hint}.`);
  }

  // Listen before starting the BFF, because `publicUrl` may depend on the port that is assigned.
  const bff = new PendingBff();
  const listener = await listen(
    { host: isLoopbackHost(host) ? host : '127.0.0.1', port },
    (req, res) => bff.handler(req, res, files && (() => serveStatic(files, req, res))),
    bff.upgrade,
    createLogger(plan.draft.config.logger),
  );
  try {
    const { report } = await bff.open(() => startDev(plan, listener.url));
    const stopped = stopSignal(GRACE_SECONDS);
    console.log(`Cloakroom is listening on ${listener.url} in development mode\n\n${report}\n`);
    await listener.drain(await stopped);
  } catch (error) {
    await listener.drain(AbortSignal.abort());
    throw error;
  } finally {
    await bff.close();
  }
}
