import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { isJson, pick, withoutUndefined, type Json } from '../base/data.js';
import type { Path } from '../config/json.js';
import {
  readConfigFile,
  resolveConfig,
  type ConfigFile,
  type LoadedConfig,
} from '../config/load.js';
import { configError } from '../config/problems.js';
import { variablesIn } from '../config/variables.js';
import { isLoopback } from './loopback.js';
import {
  KEPT_SETTINGS,
  localApi,
  localNprProxy,
  localProvider,
  type LocalIssuer,
} from './stand-ins.js';

/** A subfolder of the default store's folder, which is already hidden and git-ignored. */
const DEV_FOLDER = '.cloakroom/dev';

/** Settings that development mode replaces anyway, so leaving them out needs no note. */
const REPLACED =
  /^(publicUrl|callbackVia|listen|secrets|store)\b|\.(target|cookieDomain|encryptionSalt)$/;

/** Lets the config be validated before the real addresses and secret exist. */
const PLACEHOLDERS = {
  issuer: 'http://127.0.0.1:1',
  secret: 'x'.repeat(32),
  url: 'http://127.0.0.1:2',
};

/** A project's config, adapted for development. */
export interface DevPlan {
  /** Validated, with placeholders for the provider's address and for a missing `publicUrl`. */
  draft: LoadedConfig;
  folder: string;
  /** What was left out, to tell the developer. */
  notes: string[];
  /** `url` is where the server listens. It becomes the `publicUrl` if the config has none. */
  complete(running: LocalIssuer & { url: string }): LoadedConfig;
}

interface PlanOptions {
  /** Whether it is an error for the file to be missing. */
  required: boolean;
  overrides?: { publicUrl?: string; listen?: string };
}

/** Throws `invalid_config`. The plan holds no real secret, provider or store. */
export function planDev(path: string, { required, overrides = {} }: PlanOptions): DevPlan {
  const hasPages = statSync(join(dirname(path), 'public'), {
    throwIfNoEntry: false,
  })?.isDirectory();
  const fallback = JSON.stringify({
    apis: { '/api': {} },
    static: hasPages ? 'public' : undefined,
  });
  const real = readConfigFile(path, required ? undefined : fallback);

  const notes: string[] = [];
  const json = leaveOut(real.json, (names, at) => {
    const reason = reasonToLeaveOut(real, names, at);
    if (reason && !isReplaced(at)) notes.push(`${z.core.toDotPath(at)} is left out: ${reason}.`);
    return reason !== undefined;
  });

  if (pick(json, 'session.deviceBound'))
    notes.push('session.deviceBound is left out: it needs HTTPS.');

  const complete: DevPlan['complete'] = (running) =>
    resolveConfig({ ...real, json }, (input) =>
      isJson(input) ? localize({ ...input, ...withoutUndefined(overrides) }, running) : input,
    );
  const folder = resolve(dirname(path), DEV_FOLDER);
  return { draft: complete(PLACEHOLDERS), folder, notes, complete };
}

/**
 * Removes each string for which `isLeftOut` returns true, and then each list or object that has
 * become empty as a result. A provider or an API stays, even if empty.
 */
function leaveOut(
  value: unknown,
  isLeftOut: (variables: string[], path: Path) => boolean,
  path: Path = [],
): unknown {
  if (typeof value === 'string') return isLeftOut(variablesIn(value), path) ? undefined : value;
  if (!isJson(value) && !Array.isArray(value)) return value;

  const entries = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  const kept = entries
    .map(([key, item]) => [key, leaveOut(item, isLeftOut, [...path, key])] as const)
    .filter(([, item]) => item !== undefined);
  const stays = path.length === 0 || (path.length === 2 && /^(providers|apis)$/.test(`${path[0]}`));
  if (kept.length === 0 && entries.length > 0 && !stays) return undefined;
  return Array.isArray(value) ? kept.map(([, item]) => item) : Object.fromEntries(kept);
}

function reasonToLeaveOut(
  file: ConfigFile,
  names: string[],
  [top, , key]: Path,
): string | undefined {
  if (names.length > 0 && top === 'apis' && key === 'headers') return 'a variable may be a secret';
  const unset = names.find((name) => !file.variables[name]);
  return unset && `${unset} is not set`;
}

function isReplaced(path: Path): boolean {
  const [top, , key] = path;
  return top === 'providers' ? !KEPT_SETTINGS.includes(`${key}`) : REPLACED.test(path.join('.'));
}

function localize(input: Json, running: LocalIssuer & { url: string }): Json {
  const { publicUrl = running.url, providers = { main: {} }, apis, session, nprProxy } = input;
  if (!isLoopback(publicUrl)) {
    const message =
      'must be on this machine in development mode, where anyone can sign in as anyone. ' +
      'Take it from a ${VARIABLE}, or override it: --public-url http://127.0.0.1:3000 for the ' +
      'command, the publicUrl option for Vite';
    throw configError([{ path: ['publicUrl'], message }]);
  }
  const each = (group: unknown, change: (value: unknown, name: string) => unknown): unknown =>
    isJson(group)
      ? Object.fromEntries(Object.entries(group).map(([key, value]) => [key, change(value, key)]))
      : group;
  const without = (group: unknown, ...keys: string[]): unknown =>
    each(group, (value, key) => (keys.includes(key) ? undefined : value));

  const local = each(providers, (provider, name) => localProvider(name, provider, running));
  return {
    ...input,
    publicUrl,
    callbackVia: undefined,
    // With a separate secret and store, development's tickets are useless against the real config.
    secrets: [running.secret],
    store: `file:${DEV_FOLDER}`,
    providers: local,
    apis: each(apis, (api) => localApi(api, isJson(local) ? local : {}, running)),
    session: without(session, 'cookieDomain', 'deviceBound'),
    nprProxy: localNprProxy(nprProxy),
  };
}
