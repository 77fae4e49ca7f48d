import { executionAsyncResource } from 'node:async_hooks';
import { parseArgs } from 'node:util';
import { createLogger } from '../base/logger.js';
import { isBun } from '../base/runtime.js';
import { createBff } from '../bff.js';
import { loadConfig } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { listen, stopSignal } from './listen.js';
import { resolveStaticFiles, serveStatic } from './static.js';
import { CONFIG_OPTION, UsageError } from './usage.js';

// Docker kills a container ten seconds after asking it to stop.
const DEFAULT_GRACE_SECONDS = '8';

export async function serve(args: string[]): Promise<void> {
  const { values } = parseArgs({
    args,
    options: { config: CONFIG_OPTION, grace: { type: 'string', default: DEFAULT_GRACE_SECONDS } },
  });
  if (!/^\d{1,5}(\.\d+)?$/.test(values.grace)) {
    throw new UsageError('--grace must be a number of seconds.');
  }
  keepNextTickOptimized();
  const loaded = loadConfig(values.config);
  const { config, address } = loaded;
  const files = resolveStaticFiles(loaded);
  const bff = createBff({ ...config, logger: config.logger ?? 'info' });

  try {
    const listener = await listen(
      address,
      files ? (req, res) => bff.handler(req, res, () => serveStatic(files, req, res)) : bff.handler,
      bff.upgrade,
      createLogger(config.logger),
    );
    const stopped = stopSignal(Number(values.grace));
    console.log(startupMessage(listener.url, config));
    await listener.drain(await stopped);
  } finally {
    await bff.close();
  }
}

const retainedTicks: object[] = [];

/**
 * Node's streams call `process.nextTick` about ten times for each request. If a few full garbage
 * collections find no tick object alive, as in a quiet minute, V8 forgets that object's shape, and
 * every later call takes several times as long. Retaining one tick object prevents this.
 */
function keepNextTickOptimized(): void {
  // Bun has no V8, and would print a warning.
  if (!isBun) process.nextTick(() => retainedTicks.push(executionAsyncResource()));
}

function startupMessage(url: string, config: Config): string {
  const line = `Cloakroom is listening on ${url}`;
  if (url === config.publicUrl) return line;
  // Nothing outside a container can reach the default host, and no error would say why.
  const hint = config.listen ? '' : ' (to this machine only, since "listen" is not set)';
  return `${line} for ${config.publicUrl}${hint}`;
}
