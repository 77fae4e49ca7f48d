import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'lmdb';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FileStore } from '../../../server/sessions/stores/file.js';
import { freePort, makeFolder, runCommand, startServe } from '../../support/command.js';
import { SECRET, startProvider } from '../../support/rig.js';
import { AS_ROOT, hasNamespaces, mountSmallDisk } from '../../support/small-disk.js';
import { tempFolder } from '../../support/stores.js';
import { eventually } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

const MAIN = join(import.meta.dirname, '../../../dist/server/cli/main.js');
const PUBLIC_URL = 'https://app.example.com';
const LONG = 600_000;

async function smallDisk(size?) {
  const disk = await mountSmallDisk(size);
  onTestFinished(disk.close);
  return disk;
}

/** A project for the command, which runs as a process of its own, so that its death would show. */
async function project(config = {}) {
  const provider = await startProvider();
  const { path: cwd, remove } = makeFolder({
    'cloakroom.json': {
      publicUrl: PUBLIC_URL,
      listen: '127.0.0.1:0',
      secrets: [SECRET],
      providers: { main: provider.config },
      rateLimit: false,
      ...config,
    },
  });
  onTestFinished(remove);
  async function serve() {
    const program = await startServe([], { cwd });
    onTestFinished(async () => void (await program.stop('SIGKILL')));
    return program;
  }
  return { cwd, provider, serve };
}

async function signedIn(url) {
  const visitor = new Visitor(url, PUBLIC_URL);
  await visitor.login();
  expect((await visitor.session()).authenticated).toBe(true);
  return visitor;
}

const health = async (url) => (await new Visitor(url).send('/auth/health')).status;

describe.skipIf(!hasNamespaces())('on a disk that is full', () => {
  test('writes fail, sessions go on, everyone can sign out, and it recovers', async () => {
    const disk = await smallDisk();
    const { serve, cwd, provider } = await project({ store: `file:${disk.path}/store` });
    const { url, output, stop } = await serve();
    const visitors = [];
    for (let i = 0; i < 40; i++) visitors.push(await signedIn(url));
    disk.fill();

    await eventually(async () =>
      expect((await new Visitor(url, PUBLIC_URL).login()).location).toContain('store_unavailable'),
    );
    await eventually(async () => expect(await health(url)).toBe(503));
    expect(output.stdout).toMatch(/ENOSPC.*Free some space/);
    expect((await runCommand(['check'], { cwd })).stdout).toMatch(/fail +ENOSPC.*\n +Free some/);

    const [stays, ...leave] = visitors;
    expect((await stays.post('/auth/refresh')).error).toBe('store_unavailable');
    const revocations = provider.count('revocation');
    const replies = await Promise.all(leave.map((visitor) => visitor.copy().post('/auth/logout')));
    expect(replies.map((reply) => reply.status)).toEqual(leave.map(() => 200));
    for (const copy of leave) expect((await copy.session()).authenticated).toBe(false);
    await eventually(() =>
      expect(provider.count('revocation')).toBeGreaterThanOrEqual(revocations + leave.length),
    );

    // A restart needs no room either.
    expect(await stop()).toMatchObject({ code: 0, stderr: '' });
    stays.base = (await serve()).url;
    expect((await stays.session()).authenticated).toBe(true);

    disk.free();
    expect((await stays.post('/auth/refresh')).status).toBe(200);
    await signedIn(stays.base);
    await eventually(async () => expect(await health(stays.base)).toBe(200));
  });

  test('a store that has filled it can still change, list and delete, a thousand at once', async () => {
    const disk = await smallDisk('16m');
    const store = new FileStore(disk.path);
    onTestFinished(() => store.close());
    const value = 'x'.repeat(1000);
    const keys = [];
    await store.add('set', 'member', LONG);
    await expect(async () => {
      for (;;) {
        const key = crypto.randomUUID();
        await store.swap(key, undefined, value, LONG);
        keys.push(key);
      }
    }).rejects.toThrow('ENOSPC');

    expect(await store.swap(keys.pop(), value, 'changed', LONG)).toBe(true);
    expect(await store.list('set')).toEqual(['member']);
    await store.remove('set', 'member');
    // Too many pages for one commit to copy, so that LMDB itself meets the full disk.
    const doomed = keys.slice(0, 1000);
    const deleted = await Promise.all(doomed.map((key) => store.swap(key, value, undefined, LONG)));
    expect(deleted).toEqual(Array(1000).fill(true));
    expect([store.get(doomed[0]), store.get(keys[1000]), await store.list('set')]).toEqual([
      undefined,
      value,
      [],
    ]);
  });

  test('a new store is refused at start', async () => {
    const disk = await smallDisk();
    disk.fill();
    const { cwd } = await project({ store: `file:${disk.path}` });
    expect(await runCommand(['serve'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/store: cannot be opened: ENOSPC/),
    });
  });

  test('standard output loses lines, says so later, and stops nothing', async () => {
    const disk = await smallDisk();
    const log = join(disk.path, 'log');
    const { url, child, provider } = await serveWithOutput(openSync(log, 'a'));
    disk.fill();
    await floodLog(url, provider);
    disk.free();
    await eventually(() => expect(readFileSync(log, 'utf8')).toMatch(/\d+ lines were dropped/));
    const [, ...lines] = readFileSync(log, 'utf8').trim().split('\n');
    expect(lines.map((line) => JSON.parse(line).name)).toEqual(lines.map(() => 'cloakroom'));

    disk.fill();
    await signedIn(url);
    child.kill();
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});

async function serveWithOutput(stdout: number | 'pipe') {
  const port = await freePort();
  const { cwd, provider } = await project({ listen: `127.0.0.1:${port}` });
  const child = spawn(process.execPath, [MAIN, 'serve'], {
    cwd,
    stdio: ['ignore', stdout, stdout],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  if (stdout !== 'pipe') closeSync(stdout);
  const url = `http://127.0.0.1:${port}`;
  await eventually(async () => expect(await health(url)).toBe(200));
  return { url, child, provider };
}

/** Has two megabytes logged, by a user with a very long name. */
async function floodLog(url, provider) {
  provider.user.sub = 'u'.repeat(50_000);
  const visitor = await signedIn(url);
  for (let i = 0; i < 40; i++) expect((await visitor.post('/auth/refresh')).status).toBe(200);
}

test.each(['pause', 'destroy'])('a log reader that is gone (%s) stops nothing', async (leave) => {
  const { url, child, provider } = await serveWithOutput('pipe');
  child.stdout[leave]();
  await floodLog(url, provider);
  child.kill();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test.skipIf(!hasNamespaces())('a second container on one folder is refused at start', async () => {
  const { cwd } = await project();
  function container() {
    const args = [...AS_ROOT, '--pid', '--kill-child', process.execPath, MAIN, 'serve'];
    const child = spawn('unshare', args, { cwd });
    onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  }
  const [greeting] = await once(container().stdout, 'data');
  const second = container();
  const [stderr, [code]] = await Promise.all([second.stderr.toArray(), once(second, 'exit')]);
  expect([code, stderr.join('')]).toEqual([
    1,
    expect.stringMatching(/store: .*same id \(1\).*two containers.*redis:\/\//),
  ]);
  await signedIn(/http:\S+/.exec(greeting)[0]);
});

describe("a store's file", () => {
  test.each([100, 8192, 20_000, 300_000])('that is cut to %i bytes is refused', async (bytes) => {
    const folder = tempFolder();
    const store = new FileStore(folder);
    for (let i = 0; i < 100; i++) await store.swap(`${i}`, undefined, 'x'.repeat(6000), LONG);
    await store.close();
    truncateSync(join(folder, 'sessions.mdb'), bytes);

    const { cwd } = await project({ store: `file:${folder}` });
    expect(await runCommand(['serve'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/sessions\.mdb is damaged: it has been cut short\. Delete it/),
    });
  });

  test('that lacks only pages which were never written is sound', async () => {
    const folder = tempFolder();
    const path = join(folder, 'sessions.mdb');
    const root = open({ path, overlappingSync: false });
    const values = root.openDB('values', { encoding: 'string', useVersions: true });
    for (let i = 0; i < 10; i++) await values.put('kept', 'value', Date.now() + LONG);
    await root.transaction(() => {
      values.putSync('brief', 'x'.repeat(100_000), 1);
      values.removeSync('brief');
    });
    const { lastPageNumber, pageSize } = root.getStats();
    await root.close();
    expect(statSync(path).size).toBeLessThan(lastPageNumber * pageSize);

    const store = new FileStore(folder);
    onTestFinished(() => store.close());
    expect(store.get('kept')).toBe('value');
  });
});
