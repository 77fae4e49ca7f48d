import { dirname, resolve } from 'node:path';
import { CloakroomError } from '../../shared/errors.js';
import { pick } from '../base/data.js';
import { parseDotenv } from './dotenv.js';
import { parseJson, type Report } from './json.js';
import { parseConfig } from './parse.js';
import type { ConfigProblem } from './problems.js';
import { configSchema, type Config } from './schema.js';
import { readText } from './text.js';
import { expand, type Variables } from './variables.js';

const DEFAULT_LISTEN = '127.0.0.1:3000';
const FILE_STORE = 'file:';
const DEFAULT_STORE = configSchema.shape.store.parse(undefined);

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

/** A config file as it was written, before its variables are replaced. */
export interface ConfigFile {
  path: string;
  json: unknown;
  variables: Variables;
  /** The files from which variables may come. */
  envFiles: string[];
  problems: ConfigProblem[];
}

/** Reads a config file for the command. Throws `invalid_config` with every problem in it. */
export function loadConfig(file: string): LoadedConfig {
  return resolveConfig(readConfigFile(file));
}

/** `fallback` is the text to use if the file does not exist. */
export function readConfigFile(file: string, fallback?: string): ConfigFile {
  const text = readText(file) ?? fallback;
  if (text === undefined) {
    const advice = 'Write one with "cloakroom-bff init", or name yours with --config.';
    throw new CloakroomError('invalid_config', `There is no config file at ${file}. ${advice}`);
  }
  const envFiles = [...new Set([resolve('.env'), resolve(dirname(file), '.env')])];
  const variables = readVariables(envFiles);
  const problems: ConfigProblem[] = [];
  const json = parseJson(file, text, (path, message) => problems.push({ path, message }));
  return { path: resolve(file), json, variables, envFiles, problems };
}

/** `adjust` may change the settings once their variables are replaced, before they are checked. */
export function resolveConfig(
  file: ConfigFile,
  adjust = (input: unknown): unknown => input,
): LoadedConfig {
  const problems = [...file.problems];
  const report: Report = (path, message) => problems.push({ path, message });
  const input = expand(file.json, file.variables, report);
  const port = file.variables.PORT?.trim();
  if (port && !(/^\d+$/.test(port) && Number(port) <= 65_535)) {
    report(['PORT'], 'must be a number from 0 to 65535');
  }
  const config = parseConfig(adjust(input), problems);

  const folder = dirname(file.path);
  const secretPaths = [file.path, ...file.envFiles];
  if (config.static) config.static = resolve(folder, config.static);
  const [storeFolder] = storeFolders(folder, config.store);
  if (storeFolder) config.store = FILE_STORE + storeFolder;
  // A store that is not in use just now still holds sessions.
  secretPaths.push(...storeFolders(folder, config.store, pick(input, 'store'), DEFAULT_STORE));
  return { config, address: addressOf(config.listen ?? DEFAULT_LISTEN, port), secretPaths };
}

function storeFolders(base: string, ...stores: unknown[]): string[] {
  const folders = stores.flatMap((store) =>
    typeof store === 'string' && store.startsWith(FILE_STORE)
      ? [resolve(base, store.slice(FILE_STORE.length))]
      : [],
  );
  return [...new Set(folders)];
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
