import { dirname, resolve } from 'node:path';
import { CloakroomError } from '../../shared/errors.js';
import { parseDotenv } from './dotenv.js';
import { parseJson, type Report } from './json.js';
import { parseConfig } from './parse.js';
import type { Problem } from './problems.js';
import type { Config } from './schema.js';
import { readText } from './text.js';
import { expand, type Variables } from './variables.js';

const DEFAULT_LISTEN = '127.0.0.1:3000';
const FILE_STORE = 'file:';

export interface Address {
  host: string;
  port: number;
}

export interface LoadedConfig {
  /** With its folders made absolute. */
  config: Config;
  address: Address;
  /** The config, the `.env` files and the store's folder. */
  secretPaths: string[];
}

/** Reads a config file for the command. Throws `invalid_config` with every problem in it. */
export function loadConfig(file: string): LoadedConfig {
  const text = readText(file);
  if (text === undefined) {
    const advice = 'Write one with "cloakroom-bff init", or name yours with --config.';
    throw new CloakroomError('invalid_config', `There is no config file at ${file}. ${advice}`);
  }
  const folder = dirname(resolve(file));
  const envFiles = [...new Set([resolve('.env'), resolve(folder, '.env')])];
  const variables = readVariables(envFiles);

  const problems: Problem[] = [];
  const report: Report = (path, message) => problems.push({ path, message });
  const input = expand(parseJson(file, text, report), variables, report);
  const port = variables.PORT?.trim();
  if (port && !(/^\d+$/.test(port) && Number(port) <= 65_535)) {
    report(['PORT'], 'must be a number from 0 to 65535');
  }
  const config = parseConfig(input, problems);

  const secretPaths = [resolve(file), ...envFiles];
  if (config.static) config.static = resolve(folder, config.static);
  if (typeof config.store === 'string' && config.store.startsWith(FILE_STORE)) {
    const storeFolder = resolve(folder, config.store.slice(FILE_STORE.length));
    config.store = FILE_STORE + storeFolder;
    secretPaths.push(storeFolder);
  }
  return { config, address: addressOf(config.listen ?? DEFAULT_LISTEN, port), secretPaths };
}

/** Later files win over earlier ones, and the real environment over them all. */
function readVariables(envFiles: string[]): Variables {
  const saved = envFiles.map((file) => parseDotenv(file, readText(file) ?? ''));
  return Object.assign({}, ...saved, process.env);
}

function addressOf(listen: string, port: string | undefined): Address {
  const colon = listen.lastIndexOf(':');
  return {
    host: listen.slice(0, colon).replace(/^\[|\]$/g, ''),
    port: Number(port || listen.slice(colon + 1)),
  };
}
