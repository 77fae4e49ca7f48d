import { CloakroomError } from '../../../shared/errors.js';
import { isJson } from '../../base/data.js';
import { isExpired } from '../../base/grant.js';
import { isInsecure } from '../../config/fields.js';
import type { ProviderConfig } from '../../config/provider-fields.js';
import { providerAddresses, providerSchema } from '../../config/provider.js';
import { resolveSetup, type Setup } from '../../config/setup.js';
import { mergeDialects } from '../../presets/dialect.js';
import { lazyMethods } from '../lazy-methods.js';
import { readTokens, restore } from './stored.js';
import { isTimeout, TIMEOUT_REQUIREMENT } from './timeout.js';
import type { OAuthClient, OAuthClientOptions } from './types.js';

export type { Tokens } from '../../base/grant.js';
export type { OAuthClient, OAuthClientOptions, PendingLogin } from './types.js';

const MAX_REPLY_BYTES = 1024 * 1024;

/** The BFF's own OAuth layer, as a client for scripts and jobs. */
export function createOAuthClient(options: OAuthClientOptions): OAuthClient {
  const { config, timeoutSeconds, allowPasswordGrant } = readOptions(options);
  const setup = standalone(config);
  const name =
    config.preset ?? URL.parse(setup.issuer ?? setup.endpoints.token ?? '')?.host ?? 'provider';
  const limits = { providerTimeoutSeconds: timeoutSeconds, providerReplyBytes: MAX_REPLY_BYTES };
  const call = lazyMethods(async () =>
    (await import('./calls.js')).createCalls(name, setup, limits, allowPasswordGrant),
  );

  return {
    authorizationUrl: call('authorizationUrl'),
    exchangeCode: call('exchangeCode'),
    clientCredentials: call('clientCredentials'),
    password: call('password'),
    grant: call('grant'),
    refresh: call('refresh'),
    revoke: call('revoke'),
    headers: call('headers'),
    restore: (stored) => restore(stored, setup),
    isExpired(tokens, windowSeconds = 0) {
      if (typeof windowSeconds !== 'number' || Number.isNaN(windowSeconds)) {
        throw new CloakroomError('invalid_request', 'windowSeconds: must be a number');
      }
      return isExpired(readTokens(tokens, { partial: true }), windowSeconds);
    },
  };
}

function readOptions(options: OAuthClientOptions): {
  config: ProviderConfig;
  timeoutSeconds: number;
  allowPasswordGrant: boolean;
} {
  const misconfigured = (problems: string[]): Error =>
    new CloakroomError(
      'invalid_config',
      ['The OAuth client is misconfigured:', ...problems].join('\n  '),
    );
  if (!isJson(options as unknown)) throw misconfigured(['options: must be an object']);

  const {
    timeoutSeconds = 15,
    allowInsecureHttp = false,
    allowPasswordGrant = false,
    ...provider
  } = options;
  const { data: config, error } = providerSchema.safeParse(provider);
  const problems = config
    ? providerAddresses(config)
        .filter(([, url]) => isInsecure(url) && !allowInsecureHttp)
        .map(([path]) => `${path.join('.')}: plain HTTP needs a loopback host or allowInsecureHttp`)
    : error.issues.map(({ path, message }) => `${path.join('.') || 'options'}: ${message}`);
  if (!isTimeout(timeoutSeconds)) problems.push(`timeoutSeconds: ${TIMEOUT_REQUIREMENT}`);
  for (const [name, value] of Object.entries({ allowInsecureHttp, allowPasswordGrant })) {
    // The string "false" is truthy, and would turn the option on.
    if (typeof value !== 'boolean') problems.push(`${name}: must be true or false`);
  }
  if (!config || problems.length > 0) throw misconfigured(problems);
  return { config, timeoutSeconds, allowPasswordGrant };
}

function standalone(config: ProviderConfig): Setup {
  const setup = { ...resolveSetup(config), standalone: true };
  const [known, given] = [setup, config].map(({ dialect }) => dialect.requests?.revocation?.tokens);
  if (known !== 'none' || given) return setup;
  // Some presets skip revocation at logout, to spare other devices. An explicit `revoke` must not.
  const dialect = mergeDialects(setup.dialect, { requests: { revocation: { tokens: 'either' } } });
  return { ...setup, dialect };
}
