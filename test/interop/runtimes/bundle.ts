import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { makeFolder } from '../../support/command.js';
import { PATH_WITH_NODE_24, QUIET_WRANGLER } from '../support/node.js';

export const COMPATIBILITY_DATE = '2025-09-23';

/** Bundles the tests' Worker as a deploy would, once for the whole run. */
export default function bundle() {
  const { path, remove } = makeFolder();
  const options = `--dry-run --name test --compatibility-flags nodejs_compat --compatibility-date ${COMPATIBILITY_DATE}`;
  execFileSync(
    join(import.meta.dirname, 'node_modules/.bin/wrangler'),
    ['deploy', join(import.meta.dirname, 'worker.js'), ...options.split(' '), '--outdir', path],
    { cwd: path, env: { PATH: PATH_WITH_NODE_24, HOME: path, ...QUIET_WRANGLER } },
  );
  process.env.WORKER_BUNDLE = join(path, 'worker.js');
  return remove;
}
