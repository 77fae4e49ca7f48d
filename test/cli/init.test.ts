import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { init } from '../../server/cli/init.js';
import { placeholderFor } from '../../server/cli/initial-config.js';
import { UsageError } from '../../server/cli/usage.js';
import { loadConfig } from '../../server/config/load.js';
import { presets } from '../../server/presets/index.js';
import { runCommand } from '../support/command.js';
import { capture, testFolder } from './fixtures.js';

async function run(line: string, folder = testFolder()) {
  const file = join(folder, 'cloakroom.json');
  const result = await capture(init, ['--config', file, ...line.split(' ').filter(Boolean)]);
  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  return { ...result, folder, file, read };
}

afterEach(() => void vi.unstubAllEnvs());

test('init writes a config and a private, ignored .env, and says what to do next', async () => {
  const { stdout, folder, read } = await run(
    '--issuer https://id.example.com --client-id app --api https://api.example.com --static public',
  );
  expect(JSON.parse(read('cloakroom.json'))).toEqual({
    $schema: './node_modules/cloakroom-bff/dist/schema.json',
    publicUrl: 'http://127.0.0.1:3000',
    listen: '127.0.0.1:3000',
    secrets: ['${SESSION_SECRET}'],
    providers: {
      main: { issuer: 'https://id.example.com', clientId: 'app', clientSecret: '${CLIENT_SECRET}' },
    },
    apis: { '/api': { target: 'https://api.example.com' } },
    static: 'public',
  });
  const [, secret] = /^SESSION_SECRET=([\w-]{43})\nCLIENT_SECRET=\n$/.exec(read('.env')) ?? [];
  expect(secret).toBeDefined();
  expect(stdout + (await run('')).read('.env')).not.toContain(secret);
  expect(statSync(join(folder, '.env')).mode & 0o777).toBe(0o600);
  expect(read('.gitignore')).toBe('.env\n');
  expect(existsSync(join(folder, 'public'))).toBe(true);
  expect(stdout).toContain('http://127.0.0.1:3000/auth/callback/main');
  expect(stdout).toContain('Fill in CLIENT_SECRET in');
  expect(stdout).toContain('<script src="/auth/sdk.js"></script>');
});

test('the addresses that it prints follow a sub-path', async () => {
  const { stdout } = await run('--preset github --public-url https://example.com/shop/');
  expect(stdout).toContain('https://example.com/shop/auth/callback/github');
  expect(stdout).toContain('src="/shop/auth/sdk.js"');
});

test.each(Object.keys(presets))(
  'the config for %s loads once .env is filled in',
  async (preset) => {
    const { file, read } = await run(`--preset ${preset}`);
    for (const [, name] of read('.env').matchAll(/^(\w+)=$/gm))
      vi.stubEnv(name, name === 'PRIVATE_KEY' ? placeholderFor('privateKey') : 'example');
    expect(loadConfig(file).config.providers[preset].preset).toBe(preset);
  },
);

test("a preset's settings are given, or left as variables named after it", async () => {
  const { read } = await run('--preset keycloak --setting realm=shop');
  const { settings } = JSON.parse(read('cloakroom.json')).providers.keycloak;
  expect(settings).toEqual({ realm: 'shop', host: '${KEYCLOAK_HOST}' });
});

test('a service without a callback is given none to register', async () => {
  expect((await run('--preset fastly')).stdout).toMatch(/1\. Paste this/);
});

test('an existing config is left alone, and nothing else is written', async () => {
  const { error, folder, read } = await run('', testFolder({ 'cloakroom.json': 'mine' }));
  expect(error?.message).toContain('already exists');
  expect(readdirSync(folder)).toEqual(['cloakroom.json']);
  expect(read('cloakroom.json')).toBe('mine');
});

test('an existing .env and .gitignore are only added to, as they were saved', async () => {
  const env = '\ufeffISSUER=https://id.example.com\r\nCLIENT_ID=a\r\nCLIENT_SECRET=b';
  const folder = testFolder({ '.env': Buffer.from(env, 'utf16le'), '.gitignore': '.env.local' });
  const { file, read, stdout } = await run('', folder);
  const saved = readFileSync(join(folder, '.env'), 'utf16le');
  expect(saved.replace(env, '')).toMatch(/^\r\nSESSION_SECRET=[\w-]+\r\n$/);
  expect(read('.gitignore')).toBe('.env.local\n.env\n');
  expect(loadConfig(file).config.providers.main.clientSecret).toBe('b');
  expect(stdout).not.toContain('Fill in');
});

test('an existing secret is kept', async () => {
  const files = { '.env': 'SESSION_SECRET=mine\n', '.gitignore': '.env*\n' };
  const { read } = await run('--preset fastly', testFolder(files));
  expect({ '.env': read('.env'), '.gitignore': read('.gitignore') }).toEqual(files);
});

test('no secret goes into a .env that git tracks', async () => {
  const cwd = testFolder({ '.env': 'VITE_TITLE=Shop\n' });
  const env = { PATH: process.env.PATH };
  execFileSync('git', ['init', '--quiet'], { cwd, env, stdio: 'ignore' });
  execFileSync('git', ['add', '--force', '.env'], { cwd, env });
  const { error, read } = await run('', cwd);
  expect(error?.message).toContain('git rm --cached');
  expect(read('.env')).toBe('VITE_TITLE=Shop\n');
});

test.each([
  ['--preset gihub', 'did you mean "github"?'],
  ['--issuer id.example.com', 'issuer: must be an http'],
  ['--public-url http://example.com', 'publicUrl: uses plain HTTP'],
  ['--preset okta --setting hots=a', 'is not a setting of this preset'],
  ['--preset okta --setting host', 'KEY=VALUE'],
])('%s is wrong usage, and writes nothing', async (line, message) => {
  const { error, folder } = await run(line);
  expect(error).toBeInstanceOf(UsageError);
  expect(error?.message).toContain(message);
  expect(readdirSync(folder)).toEqual([]);
});

test("NPR's hosts are mounted where its client looks for them", async () => {
  expect(JSON.parse((await run('--preset npr')).read('cloakroom.json')).apis).toEqual({
    '/npr': {},
  });
});

test('a file that cannot be written is named, with no stack trace', async () => {
  const { code, stderr } = await runCommand(['init'], {
    cwd: testFolder({ '.env/pyvenv.cfg': '' }),
  });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^EISDIR.*\.env'\n$/)]);
});
