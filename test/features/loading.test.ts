import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startNode } from '../support/command.js';

/** Each is known by its text, whichever file the build puts it in. */
const PARTS = {
  languages: 'Introduce el',
  pages: 'See which device is asking',
  codes: 'BCDFGHJKMNPQRSTVWXZ',
};

function partsIn(urls: string) {
  const own = urls.split(' ').filter((url) => /^file:.*\/dist\/server\//.test(url));
  const source = own.map((url) => readFileSync(new URL(url), 'utf8')).join();
  return Object.entries(PARTS).flatMap(([name, text]) => (source.includes(text) ? name : []));
}

test('the code for pairing and languages is not loaded at start-up, nor by /verify', async () => {
  const program = `
    import { Session } from 'node:inspector';
    const loaded = [];
    const inspector = new Session();
    inspector.connect();
    inspector.on('Debugger.scriptParsed', ({ params }) => loaded.push(params.url));
    inspector.post('Debugger.enable');

    const { createBff } = await import('./dist/server/index.js');
    const address = 'http://127.0.0.1:1';
    const client = { issuer: address, clientId: 'app', clientSecret: 'secret' };
    const bff = createBff({
      ...{ publicUrl: address, secrets: ['s'.repeat(32)], store: 'memory', logger: 'silent' },
      providers: { main: { ...client, deviceLogin: 'paired' } },
    });
    for (const route of ['verify', 'activate']) {
      await (await bff.fetch(new Request(address + '/auth/' + route))).text();
      console.log(loaded.splice(0).join(' '));
    }
    await bff.close();`;
  const { stdout } = await startNode(['--input-type=module', '-e', program]).exited;
  expect(stdout.split('\n', 2).map(partsIn)).toEqual([[], Object.keys(PARTS)]);
});
