// `npm run check:package`: installs the package as users do. It needs the npm registry, so it is
// not part of `npm test`. The git install is of the last commit, not of the working tree.
import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import { rollup } from 'rollup';
import manifest from '../../package.json' with { type: 'json' };
import { startApi } from '../support/api.js';
import { freePort, makeFolder, startNode } from '../support/command.js';
import { startOidcProvider } from '../support/oidc-provider.js';
import { Visitor } from '../support/visitor.js';
import { followTheDocs } from './follow-the-docs.js';
import { run, step } from './run.js';

const MODULES = Object.entries(manifest.exports).flatMap(([path, target]) =>
  typeof target === 'string' ? [] : path.slice(2),
);
const WITHOUT_PEERS = MODULES.filter((name) => name !== 'react' && name !== 'vite');
const IN_BROWSERS = MODULES.filter((name) => !['server', 'vite', 'cloudflare'].includes(name));

const importsOf = (names: string[]) =>
  names.map((name) => `export * as ${name} from 'cloakroom-bff/${name}';\n`).join('');
const tool = (name: string) => resolve('node_modules/.bin', name);

async function signInAndCall(project: string) {
  const url = `http://127.0.0.1:${await freePort()}`;
  const oidc = await startOidcProvider({ bffUrl: url });
  const api = await startApi(oidc.introspect);
  const bin = join(project, 'node_modules/.bin/cloakroom-bff');
  const { issuer, clientId, clientSecret } = oidc.config;
  await run(project, bin, 'init', '--issuer', issuer, '--api', api.url, '--public-url', url);
  appendFileSync(join(project, '.env'), `CLIENT_ID=${clientId}\nCLIENT_SECRET=${clientSecret}\n`);
  await run(project, bin, 'check');

  const server = startNode([bin, 'serve'], { cwd: project });
  try {
    await server.printed(/listening/);
    const visitor = new Visitor(url);
    assert.match((await visitor.send('/auth/sdk.js')).text, /createClient/);
    await oidc.login(visitor);
    assert.equal((await visitor.post('/auth/refresh')).json.connections.main.generation, 2);
    assert.equal((await visitor.call('/api/me')).json.user.sub, oidc.account);
    await visitor.post('/auth/logout');
    assert.equal((await visitor.call('/api/me')).error, 'login_required');
  } finally {
    await Promise.all([server.stop(), oidc.close(), api.close()]);
  }
  assert.equal((await server.exited).code, 0);
}

function compile(project: string, file: string, ...flags: string[]) {
  return run(project, tool('tsc'), '--noEmit', '--strict', '--target', 'es2022', ...flags, file);
}

async function bundleForBrowsers(project: string) {
  const bundle = await rollup({
    input: join(project, 'browser.js'),
    external: ['react'],
    plugins: [nodeResolve({ browser: true, rootDir: project })],
    onwarn: ({ code, message }) => assert.equal(code, 'MODULE_LEVEL_DIRECTIVE', message),
  });
  const ours = /browser\.js$|cloakroom-bff\/dist\/(client|shared)\//;
  assert.ok(bundle.watchFiles.length > IN_BROWSERS.length);
  assert.deepEqual(
    bundle.watchFiles.filter((file) => !ours.test(file)),
    [],
  );
}

const sources = {
  'package.json': { private: true, type: 'module' },
  'server.ts': importsOf(['server', 'shared']),
  'no-peers.ts': importsOf(WITHOUT_PEERS),
  'no-peers.js': importsOf(WITHOUT_PEERS),
  'browser.ts': importsOf(IN_BROWSERS),
  'browser.js': importsOf(IN_BROWSERS),
};
const folders = [makeFolder(), makeFolder(sources), makeFolder(sources)] as const;
const [{ path: packed }, { path: fromPack }, { path: fromGit }] = folders;
const NODE = ['--module', 'nodenext'];
const NODE_TYPES = ['--types', 'node'];
const BUNDLER = ['--module', 'preserve', '--moduleResolution', 'bundler'];

try {
  await step('npm pack', () => run('.', 'npm', 'pack', '--pack-destination', packed));
  const tarball = join(packed, ...readdirSync(packed));
  await step('publint', () => run('.', tool('publint'), 'run', tarball, '--strict'));
  const entrypoints = ['--entrypoints', ...MODULES.map((name) => `./${name}`)];
  await step('are the types wrong', () =>
    run('.', tool('attw'), tarball, '--profile', 'esm-only', ...entrypoints),
  );

  for (const [name, project, ...spec] of [
    ['the tarball, with no install scripts', fromPack, tarball, '--ignore-scripts'],
    ['a git URL', fromGit, `git+${pathToFileURL(resolve('.'))}`],
  ] as const) {
    await step(`install from ${name}`, () => run(project, 'npm', 'install', ...spec));
    for (const peer of Object.keys(manifest.peerDependencies)) {
      assert.ok(!existsSync(join(project, 'node_modules', peer)), `${peer} was installed`);
    }
    await step('  entry points load', () => run(project, process.execPath, 'no-peers.js'));
    await step('  init, check, serve, sign in, call, sign out', () => signInAndCall(project));
  }

  await step('types resolve without the optional peers', async () => {
    await run(fromPack, 'npm', 'install', '@types/node@20');
    await compile(fromPack, 'no-peers.ts', ...NODE, ...NODE_TYPES);
    await compile(fromPack, 'no-peers.ts', ...BUNDLER, ...NODE_TYPES);
  });
  await step("the server's types need no DOM", () =>
    compile(fromPack, 'server.ts', ...NODE, ...NODE_TYPES, '--lib', 'es2023'),
  );
  await step("the browser's types resolve, React's included and Node's not", async () => {
    await run(fromPack, 'npm', 'install', 'react', '@types/react');
    await compile(fromPack, 'browser.ts', ...NODE);
    await compile(fromPack, 'browser.ts', ...BUNDLER);
  });
  await step('a front-end bundle holds no server code', () => bundleForBrowsers(fromPack));
  await followTheDocs(tarball);
} finally {
  for (const folder of folders) folder.remove();
}
