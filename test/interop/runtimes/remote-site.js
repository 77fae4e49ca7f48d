// What the tests' Worker and their Bun program have in common.
import { createBff } from '../../../dist/server/index.js';

const realNow = Date.now;

/** Gives the BFF, and a handler that first follows the test's clock. */
export function createSite(config) {
  const bff = createBff(config);
  const page = async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === '/app/me')
      return new Response(await (await bff.api(request, '/api/me')).text());
    if (pathname === '/end') return Response.json(await bff.endSessions({ sub: 'user-1' }));
    return new Response((await bff.session(request)).user?.sub);
  };

  function fetch(request) {
    const offset = request.headers.get('x-cloakroom-test-now') - realNow();
    if (offset > 10_000) Date.now = () => realNow() + offset;
    return bff.fetch(request, page);
  }
  return { bff, fetch };
}
