import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent, request } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { freePort } from '../support/command.js';
import { listen } from '../support/listen.js';
import { nginxConfig } from '../support/nginx.js';
import { isInstalled } from '../support/redis.js';
import { startRig } from '../support/rig.js';
import { tempFolder } from '../support/stores.js';
import { eventually } from '../support/time.js';

/** The very lines that the manual gives. */
function documentedLocations() {
  const manual = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');
  return [...manual.matchAll(/```nginx\n(.*?)```/gs)].map(([, block]) => block).join('\n');
}

async function start() {
  const folder = tempFolder();
  const port = await freePort();
  const origin = `https://127.0.0.1:${port}`;
  const rig = await startRig({ publicUrl: `${origin}/shop`, trustProxy: ['loopback'] });
  const app = await listen((req, res) => res.end(`Hello, ${req.headers['x-user']}`));
  onTestFinished(app.close);

  const certificate =
    '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem';
  const subject = '-subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', `req ${certificate} ${subject}`.split(' '), {
    cwd: folder,
    stdio: 'ignore',
  });
  const locations = documentedLocations()
    .replaceAll('http://127.0.0.1:3000', rig.url)
    .replaceAll('http://127.0.0.1:8080', app.url);
  const server = `listen 127.0.0.1:${port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; ${locations}`;
  writeFileSync(join(folder, 'nginx.conf'), nginxConfig(server));
  const nginx = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: 'inherit',
  });
  onTestFinished(() => nginx.kill('SIGKILL') && once(nginx, 'exit'));

  const ca = readFileSync(join(folder, 'cert.pem'));
  const dispatcher = new Agent({ connect: { ca } });
  onTestFinished(() => dispatcher.destroy());
  const jar = new Map();
  const cookie = () => [...jar.values()].join('; ');

  /** Follows redirects, as a browser's navigation does. */
  async function go(address, { method = 'GET', headers = {} } = {}) {
    const url = new URL(address, origin);
    const reply = await request(url, {
      method,
      dispatcher,
      headers: { ...headers, cookie: cookie() },
    });
    for (const line of [reply.headers['set-cookie'] ?? []].flat())
      jar.set(line.split('=')[0], line.split(';')[0]);
    const text = await reply.body.text();
    const { location } = reply.headers;
    return location
      ? go(new URL(location, url))
      : { url: url.href, status: reply.statusCode, text };
  }
  await eventually(async () => expect((await go('/shop/auth/health')).status).toBe(200));
  return { ...rig, origin, go, cookie, ca };
}

test.skipIf(!isInstalled('nginx'))(
  'nginx ends TLS, serves the BFF under a sub-path, and guards an app with it',
  async () => {
    const { origin, go, cookie, ca, api, provider } = await start();
    const csrf = { headers: { 'x-csrf': '1', origin } };

    // auth_request sends a stranger through login, and back to the very page that they asked for.
    const page = `${origin}/reports/a%20b?x=1&y=2`;
    expect(await go(page)).toEqual({ url: page, status: 200, text: 'Hello, user-1' });
    expect((await go(page, { headers: { 'x-user': 'admin' } })).text).toBe('Hello, user-1');
    expect(cookie()).toContain('__Host-Http-cloakroom-shop=1.');
    expect(JSON.parse((await go('/shop/api/a%2Fb', csrf)).text).url).toBe('/v1/a%2Fb');

    new WebSocketServer({ server: api.server }).on('connection', (socket) => socket.send('hello'));
    const socket = new WebSocket(`${origin}/shop/api/live`, {
      ca,
      origin,
      headers: { cookie: cookie() },
    });
    expect(`${(await once(socket, 'message'))[0]}`).toBe('hello');
    socket.terminate();

    await go('/shop/auth/logout', { method: 'POST', ...csrf });
    provider.user.sub = 'user-2';
    expect((await go(page)).text).toBe('Hello, user-2');
  },
);
