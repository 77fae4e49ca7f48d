import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../support/listen.js';
import { startBrowser, until } from './tab.js';

test('a pasted key makes a connection in every tab, but signs nobody in', async () => {
  const service = await listen((req, res) =>
    res.writeHead(req.headers['fastly-key'] === 'right' ? 200 : 401).end('{}'),
  );
  onTestFinished(service.close);
  const browser = await startBrowser({
    providers: { cdn: { preset: 'fastly', endpoints: { api: service.url } } },
  });
  const [{ auth }, other] = [browser.openTab(), browser.openTab()];

  const refused = auth.connect({ provider: 'cdn', apiKey: 'wrong' });
  await expect(refused).rejects.toMatchObject({ code: 'invalid_key' });
  const state = await auth.connect({ provider: 'cdn', apiKey: 'right' });
  expect([state.status, Object.keys(state.connections)]).toEqual(['signed-out', ['cdn']]);
  await until(() => expect(other.auth.state.connections).toHaveProperty('cdn'));
});

test('choosing a tenant changes the state', async () => {
  const tenants = await listen((_req, res) => {
    res.setHeader('content-type', 'application/json');
    res.end(JSON.stringify([{ tenantId: 'north' }, { tenantId: 'south' }]));
  });
  onTestFinished(tenants.close);
  const endpoints = { tenants: tenants.url, api: tenants.url };
  const { auth } = await (
    await startBrowser({ main: { preset: 'xero', endpoints } })
  ).signedInTab();
  expect((await auth.chooseTenant({ tenant: 'south' })).connections.main?.tenant).toBe('south');
});
