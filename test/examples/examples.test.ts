import { cpSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Page } from 'playwright-core';
import { createServer } from 'vite';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { testFolder } from '../cli/fixtures.js';
import { startApi } from '../support/api.js';
import { useChromium } from '../support/chromium.js';
import { freePort, startNode, startServe } from '../support/command.js';
import { type ScriptedProvider, startScriptedProvider } from '../support/scripted-provider.js';

const newPage = useChromium();
let provider: ScriptedProvider;
let api: Awaited<ReturnType<typeof startApi>>;
let env: Record<string, string>;

beforeEach(async () => {
  provider = await startScriptedProvider();
  api = await startApi(provider.introspect);
  const port = await freePort();
  env = {
    PORT: `${port}`,
    PUBLIC_URL: `http://127.0.0.1:${port}`,
    SESSION_SECRET: 'a secret of thirty-two characters',
    ISSUER: provider.issuer,
    CLIENT_ID: provider.config.clientId,
    CLIENT_SECRET: provider.config.clientSecret,
    API_URL: api.url,
  };
});
afterEach(async () => {
  vi.unstubAllEnvs();
  await Promise.all([provider.stop(), api.close()]);
});

/** Runs a copy, so that no store is left in the checkout. */
async function serve(example: string) {
  const cwd = testFolder();
  cpSync(`examples/${example}`, cwd, { recursive: true });
  const server = await startServe([], { cwd, env });
  onTestFinished(async () => void (await server.stop('SIGKILL')));
  return server;
}

async function run(example: string) {
  const args = ['--import', import.meta.resolve('tsx'), resolve(`examples/${example}/server.ts`)];
  const program = startNode(args, { cwd: testFolder(), env });
  onTestFinished(async () => void (await program.stop('SIGKILL')));
  await program.printed(/^Open /m);
}

async function open(path = '/') {
  const page = await newPage();
  await page.goto(env.PUBLIC_URL + path);
  return page;
}

const press = (page: Page, name: string) => page.getByRole('button', { name }).click();
const shows = (page: Page, text: string) =>
  expect(page.getByText(text).first().innerText()).resolves.toContain(text);

async function signInCallAndSignOut(page: Page) {
  await press(page, 'Sign in');
  await shows(page, 'Hello, Demo user');
  await press(page, 'Call the API');
  await shows(page, '"sub":"user-1"');
  await press(page, 'Sign out');
  await page.getByRole('button', { name: 'Sign in' }).waitFor();
}

test('script tag: a popup login, an API call and logout', async () => {
  await serve('script-tag');
  await signInCallAndSignOut(await open());
});

test("React: the same by redirect, through Vite's development proxy", async () => {
  const port = Number(env.PORT);
  env.PORT = '0';
  vi.stubEnv('BFF_URL', (await serve('react-vite')).url);
  const root = 'examples/react-vite';
  const vite = await createServer({
    root,
    cacheDir: testFolder(),
    server: { port },
    logLevel: 'error',
  });
  onTestFinished(() => vite.close());
  await vite.listen();
  const page = await open('/orders?open=1');
  await signInCallAndSignOut(page);
  expect(page.url()).toBe(`${env.PUBLIC_URL}/orders?open=1`);
});

test('TV: a code, approval elsewhere, an API call, and logout by remote', async () => {
  await serve('tv');
  const page = await newPage();
  const [reply] = await Promise.all([page.waitForResponse('**/device'), page.goto(env.PUBLIC_URL)]);
  const { userCode } = await reply.json();
  await shows(page, userCode);
  provider.approveDevice(userCode);
  await shows(page, '"sub":"user-1"');
  await Promise.all([page.waitForResponse('**/device'), page.keyboard.press('Enter')]);
  expect(provider.count('device')).toBe(2);
});

test('Koa: the app keeps its own session through sign-in and sign-out', async () => {
  await run('koa');
  const page = await open();
  await shows(page, 'This is visit 1. Sign in');
  await page.goto(`${env.PUBLIC_URL}/auth/login`);
  await shows(page, 'Hello, Demo user. This is visit 2.');

  const post = async (path: string) =>
    page.request.post(env.PUBLIC_URL + path, { headers: { 'x-csrf': '1' }, data: {} });
  expect(await (await post('/api/notes')).json()).toMatchObject({ user: { sub: 'user-1' } });
  await post('/auth/logout');
  await page.reload();
  await shows(page, 'This is visit 3. Sign in');
});

test("Express: the app's own route calls the API as the user, beside the proxy", async () => {
  await run('express');
  const page = await open();
  await page.getByRole('link', { name: 'Sign in' }).click();
  await shows(page, '"sub":"user-1"');

  const options = { headers: { 'x-csrf': '1' }, data: { n: 1 } };
  const reply = await page.request.post(`${env.PUBLIC_URL}/api/notes`, options);
  expect(await reply.json()).toMatchObject({ url: '/notes', body: '{"n":1}' });
});
