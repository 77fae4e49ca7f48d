import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { hasCode } from '../base/errors.js';
import { parseDotenv } from '../config/dotenv.js';
import { siteOf } from '../config/site.js';
import { appendLines, readText } from '../config/text.js';
import { callbackUrlOf } from './callback.js';
import { initialConfig, SECRET_VARIABLE, type InitialConfig } from './initial-config.js';
import { CommandError, CONFIG_OPTION, UsageError } from './usage.js';

const OPTIONS = {
  config: CONFIG_OPTION,
  issuer: { type: 'string' },
  preset: { type: 'string' },
  setting: { type: 'string', multiple: true },
  'client-id': { type: 'string' },
  'public-url': { type: 'string', default: 'http://127.0.0.1:3000' },
  api: { type: 'string' },
  static: { type: 'string' },
} as const;

export function init(args: string[]): void {
  const { file, json, config, missing } = plan(args);
  if (existsSync(file)) throw new CommandError(`${file} already exists. Nothing was changed.`);
  const folder = dirname(file);
  const envFile = join(folder, '.env');
  const saved = parseDotenv(envFile, readText(envFile) ?? '');
  if (!saved[SECRET_VARIABLE] && isTracked(envFile)) {
    const hint = `Run "git rm --cached ${envFile}" first. Nothing was changed.`;
    throw new CommandError(`Git tracks ${envFile}, so a secret in it would be committed. ${hint}`);
  }

  // The config comes last, so that a run that fails half-way can be repeated.
  mkdirSync(resolve(folder, config.static ?? ''), { recursive: true });
  mkdirSync(folder, { recursive: true });
  ignoreEnvFile(join(folder, '.gitignore'));
  const lines = missing.filter((name) => !(name in saved)).map((name) => `${name}=`);
  if (!saved[SECRET_VARIABLE]) {
    lines.unshift(`${SECRET_VARIABLE}=${randomBytes(32).toString('base64url')}`);
  }
  if (lines.length > 0) appendLines(envFile, lines, 0o600);
  const text = JSON.stringify({ $schema: schemaPath(file), ...json }, null, 2);
  writeFileSync(file, `${text}\n`, { flag: 'wx' });

  const secret = saved[SECRET_VARIABLE] ? `keeps its ${SECRET_VARIABLE}` : 'has a fresh secret';
  console.log(`Wrote ${file}. ${envFile} ${secret}, and git ignores it.\n`);
  printSteps(file, { json, config, missing: missing.filter((name) => !saved[name]) });
}

function plan(args: string[]): InitialConfig & { file: string } {
  const { values } = parseArgs({ args, options: OPTIONS });
  const settings = (values.setting ?? []).map((pair) => {
    const [, key, value] = /^(\w+)=(.+)$/.exec(pair) ?? [];
    if (!key) throw new UsageError('--setting must be KEY=VALUE.');
    return [key, value];
  });
  try {
    const options = { publicUrl: values['public-url'], clientId: values['client-id'] };
    return {
      file: values.config,
      ...initialConfig({ ...values, ...options, settings: Object.fromEntries(settings) }),
    };
  } catch (error) {
    throw hasCode(error, 'invalid_config') ? new UsageError(error.message) : error;
  }
}

function isTracked(file: string): boolean {
  const git = spawnSync('git', ['ls-files', '--error-unmatch', '.env'], { cwd: dirname(file) });
  return git.status === 0;
}

function ignoreEnvFile(gitignore: string): void {
  const rules = readText(gitignore)?.match(/^!?\/?\*?\.env\*?$/gm);
  if (rules?.at(-1)?.startsWith('!') ?? true) appendLines(gitignore, ['.env']);
}

/** The path is relative, so that it works on any machine. It allows for a monorepo's hoisting. */
function schemaPath(file: string): string {
  const folder = dirname(resolve(file));
  const candidates = (createRequire(resolve(file)).resolve.paths('cloakroom-bff') ?? []).map(
    (modules) => join(modules, 'cloakroom-bff/dist/schema.json'),
  );
  const path = candidates.find((candidate) => existsSync(candidate)) ?? candidates[0] ?? '';
  return relative(folder, path)
    .replaceAll(sep, '/')
    .replace(/^(?!\.)/, './');
}

function printSteps(file: string, { config, missing }: InitialConfig): void {
  const { authUrl, origin, home } = siteOf(config);
  const [callback] = Object.keys(config.providers).map((name) => callbackUrlOf(config, name));
  const flag = file === CONFIG_OPTION.default ? '' : ` --config ${JSON.stringify(file)}`;
  const steps = [
    callback && `Register this callback address with your provider:\n     ${callback}`,
    missing.length > 0 && `Fill in ${missing.join(', ')} in ${join(dirname(file), '.env')}.`,
    `Paste this into your page:\n     <script src="${authUrl.slice(origin.length)}/sdk.js"></script>`,
    `Run these, then open ${home}\n     npx cloakroom-bff check${flag}\n     npx cloakroom-bff serve${flag}`,
  ];
  steps.filter(Boolean).forEach((step, i) => console.log(`${i + 1}. ${step}`));
  console.log(`\nTo work before you have a client, run: npx cloakroom-bff dev${flag}`);
}
