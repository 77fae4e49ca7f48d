import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createBff } from '../../server/index.js';
import { SECRET, startRig } from '../support/rig.js';
import { OpenStore } from '../support/stores.js';

const check = (arbitrary, predicate, numRuns = 300) =>
  fc.assert(fc.asyncProperty(arbitrary, predicate), { seed: 6749, numRuns });

const soup = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 9 }).map((parts) => parts.join(''));
const headerText = fc.string({
  unit: fc
    .integer({ min: 32, max: 255 })
    .filter((code) => code !== 127)
    .map(String.fromCharCode),
});

/** Texts that differ from `original` by one edit. */
const damaged = (original) =>
  fc
    .tuple(fc.nat(original.length), fc.nat(3), soup('A', '0', '.', '-', '=', '%', '~', '"'))
    .map(([at, cut, paste]) => original.slice(0, at) + paste + original.slice(at + cut))
    .filter((text) => text !== original);

test.each(['memory', 'cookie'])(
  'no damaged ticket is anything but signed out (%s store)',
  async (store) => {
    const visitor = await (await startRig({ store })).signedIn();
    const [[name, value]] = visitor.cookies;
    await check(fc.oneof(damaged(value), headerText), async (text) => {
      const reply = await visitor.call('/api/me', { headers: { cookie: `${name}=${text}` } });
      // A record whose first digits have grown looks like a newer format, and is left alone.
      expect(['login_required', 'session_too_new']).toContain(reply.error);
    });
  },
);

test('no damaged record opens, or causes a 500', async () => {
  const store = new OpenStore();
  const visitor = await (await startRig({ store })).signedIn();
  const [[key, envelope]] = store.sessions;
  const header = damaged(envelope.slice(0, 4)).map((text) => text + envelope.slice(4));
  await check(fc.oneof(damaged(envelope), header, fc.string()), async (text) => {
    store.values.set(key, text);
    expect(['login_required', 'session_too_new']).toContain((await visitor.call('/api/me')).error);
  });
  store.values.set(key, envelope);
  expect((await visitor.call('/api/me')).status).toBe(200);
});

test('no returnTo leads off the allowed origins', async () => {
  const origins = ['https://app.example.com', 'https://www.example.com'];
  const rig = await startRig({
    publicUrl: origins[0],
    allowedOrigins: [origins[1]],
    rateLimit: false,
  });
  const pieces = soup(
    ...origins,
    'https:',
    'http:',
    'javascript:',
    'blob:',
    '/',
    '//',
    '\\',
    '@',
    '.',
    '..',
    ':',
    '#',
    '?',
    '\t',
    '\r\n',
    ' ',
    '%2f',
    '。',
    'evil.example',
  );
  const outcomes = new Set();
  await check(fc.oneof(pieces, fc.string({ unit: 'grapheme' })), async (returnTo) => {
    const visitor = rig.visitor();
    const { status } = await visitor.send(`/auth/login?${new URLSearchParams({ returnTo })}`);
    outcomes.add(status);
    if (status !== 302) return;
    const { location } = await visitor.send('/auth/callback/main?error=access_denied');
    expect(location).toMatch(/^https:\/\/(app|www)\.example\.com\/[\x21-\x7e]*$/);
  });
  expect(outcomes).toEqual(new Set([302, 400]));
});

test("no path leaves the target's base path, however the API reads it", async () => {
  const rig = await startRig();
  const visitor = await rig.signedIn();
  const decode = (text) =>
    text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  const outcomes = new Set();
  const pieces = soup(
    '/',
    '/',
    '.',
    '..',
    '%2e',
    '%2E',
    '%252e',
    '%2f',
    '%5c',
    '\\',
    ';',
    '?',
    '%',
    '%09',
    '%00',
    '%20',
    'a',
    '@',
    'é',
  );
  await check(
    pieces,
    async (rest) => {
      const { status, json } = await visitor.call(`/api/${rest}`);
      outcomes.add(status);
      if (status !== 200) return;
      expect(json.url).toBe(`/v1/${rest}`);
      const [path] = json.url.split('?');
      for (const reading of [path, decode(path), decode(decode(path))]) {
        const asTomcat = posix.normalize(reading.replaceAll('\\', '/').replace(/;[^/]*/g, ''));
        for (const resolved of [asTomcat, new URL(reading, rig.api.url).pathname])
          expect(resolved).toMatch(/^\/v1(\/|$)/);
      }
    },
    1000,
  );
  expect(outcomes).toEqual(new Set([200, 400]));
});

test('no request to an auth route causes a 500', async () => {
  const rig = await startRig({
    rateLimit: false,
    packagedApps: true,
    trustProxy: true,
    main: { exposeToken: true },
  });
  const visitor = await rig.signedIn();
  const field = fc.constantFrom(
    'provider',
    'generation',
    'returnTo',
    'mode',
    'attempt',
    'state',
    'error',
    'tenant',
    'logout_token',
    'prompt',
    '__proto__',
  );
  const header = fc.constantFrom(
    'origin',
    'referer',
    'accept',
    'content-type',
    'x-forwarded-for',
    'x-cloakroom-ticket',
    'cookie',
  );
  const request = fc.record({
    route: fc.constantFrom(
      'login',
      'callback/main',
      'callback/%',
      'session',
      'refresh',
      'token',
      'logout',
      'connect',
      'tenant',
      'device',
      'device/poll',
      'verify',
      'backchannel-logout/main',
    ),
    method: fc.constantFrom('GET', 'POST', 'POST', 'HEAD'),
    query: fc.array(
      fc.tuple(field, fc.oneof(fc.constant('main'), fc.string({ unit: 'grapheme' }))),
      { maxLength: 3 },
    ),
    body: fc.oneof(
      fc.dictionary(field, fc.jsonValue(), { maxKeys: 2 }).map(JSON.stringify),
      fc.string(),
    ),
    headers: fc.dictionary(
      header,
      fc.oneof(headerText, fc.ipV6(), fc.constant('cloakroom.login.a b=c')),
      { maxKeys: 2 },
    ),
  });
  await check(
    request,
    async ({ route, method, query, body, headers }) => {
      const options = { method, headers, body: method === 'POST' ? body : undefined };
      const reply = await visitor
        .copy()
        .call(`/auth/${route}?${new URLSearchParams(query)}`, options);
      expect(reply.status).toBeLessThan(500);
    },
    600,
  );
});

test('any configuration either works or is refused as invalid_config', async () => {
  const top = [
    'publicUrl',
    'secrets',
    'providers',
    'apis',
    'basePath',
    'allowedOrigins',
    'trustProxy',
    'session',
    'allow',
    'limits',
    'rateLimit',
    'nprProxy',
    'logger',
    'sealer',
  ];
  const inner = [
    'preset',
    'settings',
    'issuer',
    'endpoints',
    'dialect',
    'scopes',
    'params',
    'redirectUri',
    'privateKey',
    'grants',
    'clientSecret',
  ];
  const change = fc.tuple(
    fc.constantFrom(...top, ...inner),
    fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom({}, [], { toString: 1 })),
  );
  await check(
    change,
    async ([key, value]) => {
      const main = { issuer: 'http://127.0.0.1:1', clientId: 'id', clientSecret: 'secret' };
      const config = {
        publicUrl: 'https://app.example.com',
        secrets: [SECRET],
        store: 'memory',
        providers: { main },
      };
      (top.includes(key) ? config : main)[key] = value;
      try {
        await createBff(config).close();
      } catch (error) {
        expect(error.code, error.stack).toBe('invalid_config');
      }
    },
    600,
  );
});
