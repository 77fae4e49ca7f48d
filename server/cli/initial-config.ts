import { generateKeyPairSync } from 'node:crypto';
import { isInsecure } from '../config/fields.js';
import { parseConfig } from '../config/parse.js';
import { suggestion } from '../config/problems.js';
import { providerSchema } from '../config/provider.js';
import type { Config } from '../config/schema.js';
import { resolveSetup } from '../config/setup.js';
import { expand } from '../config/variables.js';
import { presets } from '../presets/index.js';
import { UsageError } from './usage.js';

export const SECRET_VARIABLE = 'SESSION_SECRET';

export interface InitOptions {
  publicUrl: string;
  issuer?: string;
  preset?: string;
  settings: Record<string, string>;
  clientId?: string;
  api?: string;
  static?: string;
}

export interface InitialConfig {
  /** What goes in the file. */
  json: object;
  /** `json` once parsed, with placeholders for its variables. */
  config: Config;
  /** The variables whose values only the user knows. */
  missing: string[];
}

/** A first config. Whatever the provider requires and the user has not given becomes a variable. */
export function initialConfig(options: InitOptions): InitialConfig {
  const { publicUrl, issuer, preset, clientId, api } = options;
  const names = Object.keys(presets);
  if (preset !== undefined && !names.includes(preset)) {
    const problem = `"${preset}" is not a preset${suggestion(preset, names) || '.'}`;
    throw new UsageError(`${problem}\nThe presets are ${names.join(', ')}.`);
  }

  const settings = { ...options.settings };
  const provider: Record<string, unknown> = { preset, settings, issuer, clientId };
  const placeholders: Record<string, string> = {};
  for (const { path, message } of providerSchema.safeParse(provider).error?.issues ?? []) {
    if (!message.startsWith('is required')) continue;
    const [key, setting] = path as [string, string?];
    // A setting's variable is prefixed with the preset's name, because shells already set HOST.
    const variable = constantCase(setting ? `${preset}_${setting}` : key);
    (setting ? settings : provider)[setting ?? key] = `\${${variable}}`;
    placeholders[variable] = placeholderFor(key);
  }
  if (Object.keys(settings).length === 0) delete provider.settings;

  const parse = (json: object): Config =>
    parseConfig(expand(json, { ...placeholders, [SECRET_VARIABLE]: 'x'.repeat(32) }, () => {}));
  const base = {
    publicUrl,
    listen: listenFor(publicUrl),
    secrets: [`\${${SECRET_VARIABLE}}`],
    providers: { [preset ?? 'main']: provider },
  };
  const presetApis = Object.values(parse(base).providers).flatMap((parsed) =>
    Object.keys(resolveSetup(parsed).apis),
  );
  // A preset with several API hosts is mounted at /PRESET, where its client looks for them.
  const prefix = !api && presetApis.length > 1 ? `/${preset}` : '/api';
  const apis = api || presetApis.length > 0 ? { [prefix]: { target: api } } : undefined;
  const json = { ...base, apis, static: options.static };
  return { json, config: parse(json), missing: Object.keys(placeholders) };
}

/** A value that passes validation, in place of a value that only the user knows. */
export function placeholderFor(key: string): string {
  if (key === 'issuer') return 'https://id.example.com';
  if (key !== 'privateKey') return 'example';
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return JSON.stringify(privateKey.export({ format: 'jwk' }));
}

/** The `listen` setting for a plain HTTP `publicUrl` on loopback, which likely has no proxy. */
export function listenFor(publicUrl: string): string | undefined {
  const url = URL.parse(publicUrl);
  if (url?.protocol !== 'http:' || isInsecure(publicUrl)) return undefined;
  return `${url.hostname.endsWith('localhost') ? '127.0.0.1' : url.hostname}:${url.port || 80}`;
}

function constantCase(name: string): string {
  return name.replace(/-|(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase();
}
