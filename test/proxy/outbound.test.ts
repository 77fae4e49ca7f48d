import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { explainFailure } from '../../server/base/outbound-failures.js';
import { outboundProxyFor } from '../../server/config/outbound-proxy.js';
import { freePort, makeFolder, runCommand } from '../support/command.js';
import { startForwardProxy } from '../support/forward-proxy.js';
import { listen } from '../support/listen.js';
import { startBff, startRig } from '../support/rig.js';
import { startTls } from '../support/tls-server.js';

function setEnv(variables) {
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy']) {
    for (const spelling of [name, name.toUpperCase()]) vi.stubEnv(spelling, variables[spelling]);
  }
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** What the page is told when a provider, and then an API, is at this address. */
async function failuresAt(address) {
  const { visitor, logs } = await startBff({
    providers: { main: { issuer: address, clientId: 'app', clientSecret: 'secret' } },
    apis: { '/api': { target: address, credential: 'none' } },
  });
  await visitor().send('/auth/login');
  const reply = await visitor().call('/api/x');
  expect([reply.status, reply.error]).toEqual([502, 'api_unavailable']);
  expect(logs.at(-1).message).toContain(reply.json.message);
  return [logs[0].message, reply.json.message];
}

describe('an outbound proxy', () => {
  test('carries provider calls, API calls and WebSockets', async () => {
    const proxy = await startForwardProxy({ login: 'me:p@ss%' });
    setEnv({ HTTP_PROXY: `http://me:p%40ss%@127.0.0.1:${proxy.port}` });
    const { signedIn, api, provider, url } = await startRig();
    const visitor = await signedIn();
    expect(new Set(proxy.tunnels)).toEqual(new Set([new URL(provider.config.issuer).host]));

    proxy.tunnels.length = 0;
    expect((await visitor.post('/api/notes', { n: 1 })).json.body).toBe('{"n":1}');
    expect(proxy.tunnels).toEqual([`127.0.0.1:${api.port}`]);
    expect(api.calls[0].headers.host).toBe(`127.0.0.1:${api.port}`);
    expect(api.calls[0].headers).not.toHaveProperty('proxy-authorization');

    const upstream = new WebSocketServer({ server: api.server });
    upstream.on('connection', (socket) => socket.send('hello'));
    const socket = new WebSocket(`${url}/api/live`, {
      origin: url,
      headers: { cookie: visitor.cookieHeader },
    });
    expect(`${await once(socket, 'message')}`).toContain('hello');
    const closed = once(socket, 'close');
    await proxy.close();
    await closed;
  });

  test('carries the calls of check, over TLS', async () => {
    const [proxy, tls] = await Promise.all([startForwardProxy(), startTls()]);
    const folder = makeFolder({
      'cloakroom.json': {
        ...{ publicUrl: 'http://localhost:3000', secrets: ['s'.repeat(32)], store: 'memory' },
        providers: { main: { issuer: tls.url, clientId: 'app', clientSecret: 'secret' } },
      },
    });
    onTestFinished(folder.remove);
    const env = { https_proxy: proxy.url, NODE_EXTRA_CA_CERTS: tls.authority };
    const { stdout } = await runCommand(['check'], { cwd: folder.path, env });
    expect([stdout, proxy.tunnels[0]]).toEqual([
      expect.stringContaining('404'),
      new URL(tls.url).host,
    ]);
  });

  const HTTPS_PROXY = 'proxy.test:3128';
  test.each([
    ['https://api.test', { HTTPS_PROXY }, 'HTTPS_PROXY'],
    ['https://api.test', { HTTPS_PROXY, https_proxy: HTTPS_PROXY }, 'https_proxy'],
    ['https://api.test', { HTTPS_PROXY: '', http_proxy: HTTPS_PROXY }, 'http_proxy'],
    ['http://api.test', { HTTPS_PROXY }, undefined],
    ['https://localhost:8443', { HTTPS_PROXY }, undefined],
    ['https://[::1]', { HTTPS_PROXY }, undefined],
    ['https://localhost:8443', { HTTPS_PROXY: '127.0.0.1:8888' }, 'HTTPS_PROXY'],
    ['https://api.test', { HTTPS_PROXY, NO_PROXY: 'other.test, *' }, undefined],
    ['https://a.api.test', { HTTPS_PROXY, no_proxy: 'x,API.test' }, undefined],
    ['https://a.api.test', { HTTPS_PROXY, NO_PROXY: '*.api.test:443' }, undefined],
    ['https://api.test', { HTTPS_PROXY, NO_PROXY: '.api.test:8443,pi.test,' }, 'HTTPS_PROXY'],
    ['https://192.0.2.7', { HTTPS_PROXY, NO_PROXY: '192.0.2.0/99,192.0.2.0/24' }, undefined],
    ['https://192.0.2.7', { HTTPS_PROXY, NO_PROXY: '192.0.2.128/25,::/0' }, 'HTTPS_PROXY'],
    ['https://[2001:db8::1]', { HTTPS_PROXY, NO_PROXY: '2001:db8::1' }, undefined],
  ])('for %s with %j is that of %s', (address, variables, variable) => {
    setEnv(variables);
    expect(outboundProxyFor(address)?.variable).toBe(variable);
  });
});

describe('a failure names its cause and a hint, in the same words for a provider and an API', () => {
  const proxied = (address) => async (options) => {
    const proxy = await startForwardProxy(options);
    setEnv({ HTTP_PROXY: await address(proxy) });
    return `http://127.0.0.1:${await freePort()}`;
  };
  const withPassword = proxied(({ port }) => `http://me:hunter2@127.0.0.1:${port}`);
  const serving = async (handler) => {
    const server = await listen(handler);
    onTestFinished(server.close);
    return server.url;
  };

  test.each([
    [/nothing listens.*Check the port/, async () => `http://127.0.0.1:${await freePort()}`],
    [/trusted authority.*NODE_EXTRA_CA_CERTS/, async () => (await startTls()).url],
    [/does not speak TLS.*scheme/, async () => (await serving()).replace('http', 'https')],
    [/closed the connection/, () => serving((req) => req.socket.destroy())],
    [/reply is not HTTP/, () => serving((req) => req.socket.end('-ERR unknown command\r\n'))],
    [
      /states its length twice/,
      () => serving((_, res) => res.setHeader('content-length', [2, 2]).end('{}')),
    ],
    [/HTTP_PROXY wants a name and password \(407\)/, () => withPassword({ login: 'me:other' })],
    [/HTTP_PROXY would not connect to it \(403\).*NO_PROXY/, () => withPassword({ refuse: 403 })],
    [
      /HTTP_PROXY failed: nothing listens/,
      () => proxied(async () => `me:hunter2@127.0.0.1:${await freePort()}`)(),
    ],
    [/HTTP_PROXY is not an address/, () => proxied(() => 'ftp://me:hunter2@127.0.0.1')()],
  ])('%s', async (words, start) => {
    setEnv({});
    for (const message of await failuresAt(await start())) {
      expect(message).toMatch(words);
      expect(message).not.toMatch(/hunter2|127\.0/);
    }
  });

  test('as for a name that DNS does not know, which no test may ask it', () => {
    const cause = Object.assign(new Error('getaddrinfo ENOTFOUND api.test'), { code: 'ENOTFOUND' });
    expect(explainFailure(new TypeError('fetch failed', { cause }), undefined)).toMatch(
      /^its host name was not found in DNS \(ENOTFOUND\).*HTTPS_PROXY/,
    );
  });
});

test("a provider's metadata is asked for again when its connection closes", async () => {
  let calls = 0;
  const server = await listen((req, res) => (calls++ ? res.writeHead(503).end() : req.destroy()));
  onTestFinished(server.close);
  const { visitor, logs } = await startBff({
    providers: { main: { issuer: server.url, clientId: 'app', clientSecret: 'secret' } },
  });
  await visitor().send('/auth/login');
  expect(logs[0].message).toContain('503');
});

test("a provider's headers past the limit name it, and the setting that raises it", async () => {
  const { provider, signedIn, logs } = await startRig();
  const visitor = await signedIn();
  provider.intercept('token', () => ({ headers: { 'x-much': 'x'.repeat(20_000) } }));
  await visitor.post('/auth/refresh');
  expect(logs.at(-1).message).toMatch(/over 16384 bytes.*--max-http-header-size/);
});
