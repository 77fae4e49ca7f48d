import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startApi } from '../support/api.js';
import { runCommand, startServe } from '../support/command.js';
import { startScriptedProvider } from '../support/scripted-provider.js';
import { Visitor } from '../support/visitor.js';
import { CONFIG, testFolder } from './fixtures.js';

/** Signs in to a command whose config and default store are not in the working folder. */
async function signIn(...args: string[]) {
  const provider = await startScriptedProvider();
  const api = await startApi(provider.introspect);
  onTestFinished(async () => void (await Promise.all([provider.stop(), api.close()])));
  const cwd = testFolder({
    '.env': 'PORT=0\nCLIENT_SECRET=outranked',
    'app/.env': `CLIENT_SECRET=${provider.config.clientSecret}`,
    'app/bff.json': {
      ...CONFIG,
      store: undefined,
      providers: { main: { ...provider.config, clientSecret: '${CLIENT_SECRET}' } },
      apis: { '/api': { target: api.url } },
    },
  });
  async function start() {
    const server = await startServe(['--config', 'app/bff.json', ...args], { cwd });
    onTestFinished(async () => void (await server.stop('SIGKILL')));
    return server;
  }
  const server = await start();
  const visitor = new Visitor(server.url, CONFIG.publicUrl);
  await visitor.login();
  return { provider, api, cwd, server, visitor, start };
}

const refusesConnections = (url: string) =>
  vi.waitFor(() => expect(fetch(url)).rejects.toThrow(), { timeout: 30_000 });

test('serve signs in, proxies calls and sockets, logs, and exits 0 on SIGINT', async () => {
  const { api, cwd, server, visitor } = await signIn('--grace', '600');
  const h2c = { connection: 'Upgrade', upgrade: 'h2c' };
  for (let call = 0; call < 15; call++) {
    const { json } = await visitor.post('/api/notes', { call }, { headers: h2c });
    expect(json).toMatchObject({ user: { sub: 'user-1' }, body: `{"call":${call}}` });
  }

  new WebSocketServer({ server: api.server }).on('connection', (socket) => socket.send('hello'));
  const socket = new WebSocket(`${server.url}/api/live`, {
    headers: { cookie: visitor.cookieHeader, origin: CONFIG.publicUrl },
  });
  expect(String(await once(socket, 'message'))).toContain('hello');

  const [exit] = await Promise.all([server.stop('SIGINT'), once(socket, 'close')]);
  expect(exit).toMatchObject({ code: 0, stderr: '' });
  expect(exit.stdout).toContain('"event":"login"');
  expect(existsSync(join(cwd, 'app/.cloakroom'))).toBe(true);
});

test('a call in flight outlives SIGTERM, sent twice as npm may', async () => {
  const { api, server, visitor } = await signIn('--grace', '600');
  let finish = () => {};
  api.respond((_, res) => {
    res.write('begun ');
    finish = () => res.end('and ended');
  });
  const response = await visitor.open('/api/slow', { headers: { 'x-csrf': '1' } });
  server.child.kill();
  await refusesConnections(server.url);
  server.child.kill();
  await refusesConnections(server.url);
  finish();
  expect(await text(response)).toBe('begun and ended');
  expect((await server.exited).code).toBe(0);
});

test('a second Ctrl-C does not wait for an event stream', async () => {
  const { api, server, visitor } = await signIn('--grace', '600');
  api.respond((_, res) => res.write('data: 1\n\n'));
  const stream = await visitor.open('/api/events', { headers: { 'x-csrf': '1' } });
  const ending = text(stream).catch((error) => error.code);
  server.child.kill('SIGINT');
  await refusesConnections(server.url);
  expect((await server.stop('SIGINT')).code).toBe(0);
  expect(await ending).toBe('ECONNRESET');
});

test('a refresh that outlasts the grace is still saved for the next process', async () => {
  const { provider, server, visitor, start } = await signIn('--grace', '0');
  const stop = provider.intercept('token', async () => {
    server.child.kill();
    await cut;
    return undefined;
  });
  const cut = visitor.post('/auth/refresh').catch((error) => error.code);
  expect(await cut).toBe('ECONNRESET');
  expect((await server.exited).code).toBe(0);
  stop();

  visitor.base = (await start()).url;
  const { json } = await visitor.post('/auth/refresh');
  expect(json.connections.main.generation).toBe(3);
});

test.each([
  [{ static: 'missing' }, 'there is no folder at'],
  [{ static: '.', store: 'file:.' }, "is in the store's folder"],
])('serve will not start with %j', async (change, message) => {
  const cwd = testFolder({ 'cloakroom.json': { ...CONFIG, ...change } });
  const stderr = expect.stringContaining(message);
  expect(await runCommand(['serve'], { cwd, env: { PORT: '0' } })).toMatchObject({
    code: 1,
    stderr,
  });
});
