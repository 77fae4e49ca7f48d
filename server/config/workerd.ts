import { outboundProxyVariable } from './outbound-proxy.js';
import type { ConfigProblem } from './problems.js';

const CURE = 'Use durableStore from cloakroom-bff/cloudflare, or "cookie"';

/** The settings that cannot work on Cloudflare Workers. */
export function* workerdConflicts(input: Record<string, unknown>): Generator<ConfigProblem> {
  const { store = 'file:', serverless } = input;
  const setting = typeof store === 'string' ? store : '';
  // pg's `Pool` has `totalCount`, and its `Client` has `connectionParameters`.
  const keepsSockets = ['zrem', 'totalCount', 'connectionParameters'].some(
    (name) => Reflect.get(Object(store), name) !== undefined,
  );

  if (setting.startsWith('file:')) {
    yield {
      path: ['store'],
      message: `cannot be a folder, as it is by default: a Worker has no disk. ${CURE}`,
    };
  } else if (setting.includes('://') || keepsSockets) {
    const message = `cannot keep a connection: a Worker's sockets end with each request. ${CURE}, or a PostgreSQL driver whose "query" connects each time`;
    yield { path: ['store'], message };
  }
  if (serverless === false) {
    yield { path: ['serverless'], message: 'cannot be false in a Worker. Leave it out' };
  }
  const variable = outboundProxyVariable();
  if (variable) yield { path: [variable], message: 'cannot be followed by a Worker. Unset it' };
}
