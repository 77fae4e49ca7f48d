import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startNode } from '../support/command.js';
import { startRedis } from '../support/redis.js';
import { SECRET } from '../support/rig.js';
import { hasRedis, tempFolder } from '../support/stores.js';

const ROOT = join(import.meta.dirname, '../..');
const CONFIG = {
  publicUrl: 'http://localhost:3000',
  secrets: [SECRET],
  providers: { main: { issuer: 'http://127.0.0.1:1', clientId: 'app', clientSecret: 'secret' } },
};

const REQUIRE = `import { createRequire as makeRequire } from 'node:module';
  const require = makeRequire(import.meta.url);`;

/** Links to the build, and to every package but one. */
function projectWithoutIoredis() {
  const project = tempFolder();
  mkdirSync(join(project, 'node_modules'));
  const packages = readdirSync(join(ROOT, 'node_modules')).filter((name) => name !== 'ioredis');
  for (const path of ['dist', 'package.json', ...packages.map((name) => `node_modules/${name}`)]) {
    symlinkSync(join(ROOT, path), join(project, path));
  }
  return project;
}

test('importing the server, and making a BFF, loads nothing that is not in use', async () => {
  const program = `
    import { createRequire } from 'node:module';
    import { createBff } from './dist/server/index.js';
    await createBff({ ...${JSON.stringify(CONFIG)}, store: 'cookie' }).close();
    console.log(Object.keys(createRequire(import.meta.url).cache).join('\\n'));`;
  const { stdout } = await startNode(['--input-type=module', '-e', program], { cwd: ROOT }).exited;
  const packages = new Set(stdout.match(/(?<=node_modules\/)(?!.*node_modules)[^/]+/g));
  expect([...packages].sort()).toEqual([
    'cookie',
    'escape-html',
    'fastest-levenshtein',
    'on-headers',
  ]);
});

describe.each(['cjs', 'esm'])('a bundle (%s), with no node_modules', (format) => {
  const PROGRAM = `
    import { createServer } from 'node:http';
    import { createBff } from './dist/server/index.js';
    const bff = createBff({ ...${JSON.stringify(CONFIG)}, store: process.argv[2] });
    const server = createServer(bff.handler).listen(0, '127.0.0.1', async () => {
      for (const route of ['health', 'login']) {
        const reply = await fetch('http://127.0.0.1:' + server.address().port + '/auth/' + route);
        console.log(route, reply.status);
      }
      process.exit();
    });`;

  async function bundle({ ioredis }) {
    const cwd = tempFolder();
    const outfile = join(cwd, format === 'esm' ? 'app.mjs' : 'app.cjs');
    const { metafile } = await build({
      stdin: { contents: PROGRAM, resolveDir: ioredis ? ROOT : projectWithoutIoredis() },
      ...{ bundle: true, platform: 'node', format, outfile, metafile: true, logLevel: 'silent' },
      preserveSymlinks: !ioredis,
      // What every ES module bundle of CommonJS packages, such as Koa, needs.
      banner: { js: format === 'esm' ? REQUIRE : '' },
    });
    expect(Object.keys(metafile.inputs).join()).not.toContain('node_modules/lmdb');
    return (store) => startNode([outfile, store], { cwd }).exited;
  }

  test('runs on the cookie store without ioredis, and gives a hint for the others', async () => {
    const run = await bundle({ ioredis: false });
    const [cookie, file, redis] = await Promise.all(
      ['cookie', 'file:sessions', 'redis://127.0.0.1:1'].map(run),
    );
    expect(cookie.stdout).toMatch(/health 200\n.*"msg":"login failed.*\nlogin 50\d/);
    expect(file.stderr).toMatch(/store: needs the package lmdb.*set "store" to "cookie" or/);
    expect(redis.stderr).toMatch(/store: needs ioredis: run "npm install ioredis"/);
  });

  test.skipIf(!hasRedis)('runs on Redis', async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    const run = await bundle({ ioredis: true });
    expect((await run(redis.url)).stdout).toContain('health 200');
  });
});
