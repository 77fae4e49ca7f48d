import Fastify from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { Visitor } from '../support/visitor.js';

async function visit(mount) {
  const rig = await startRig();
  const app = Fastify({ forceCloseConnections: true });
  mount(app, (request, reply, done) => rig.bff.handler(request.raw, reply.raw, done));
  app.post('/own', async ({ raw, body }) => ({ body, user: (await rig.bff.session(raw)).user }));
  const visitor = new Visitor(await app.listen({ host: '127.0.0.1', port: 0 }), rig.url);
  onTestFinished(() => app.close());
  await visitor.login();
  return visitor;
}

const PATHS = ['/auth/*', '/api/*'];
const asHandler = (hook) => (request, reply) => void hook(request, reply.hijack());

test.each([
  ['a hook', (app, onRequest) => app.addHook('onRequest', onRequest)],
  [
    'routes with a hook',
    (app, onRequest) => {
      for (const path of PATHS) app.all(path, { onRequest }, (_, reply) => reply.callNotFound());
    },
  ],
  [
    'routes in a plugin that parses no body',
    (app, hook) =>
      app.register(async (scope) => {
        scope.removeAllContentTypeParsers();
        scope.addContentTypeParser('*', (_request, _body, done) => done(null));
        for (const path of PATHS) scope.all(path, asHandler(hook));
      }),
  ],
])('in Fastify as %s, bodies pass untouched, and its own are still parsed', async (_, mount) => {
  const visitor = await visit(mount);
  const body = '{"n": 9007199254740993}';
  for (const type of ['application/json', 'image/png']) {
    const options = { method: 'POST', body, headers: { 'content-type': type } };
    expect((await visitor.call('/api/notes', options)).json.body).toBe(body);
  }
  expect((await visitor.post('/auth/refresh', { provider: 'main' })).status).toBe(200);
  expect((await visitor.post('/own', [1])).json).toMatchObject({
    body: [1],
    user: { sub: 'user-1' },
  });
});

test("behind Fastify's body parser, the error gives a hint", async () => {
  const visitor = await visit((app, hook) => PATHS.map((path) => app.all(path, asHandler(hook))));
  expect((await visitor.post('/api/notes', {})).json.message).toContain('onRequest hook');
});
