import { own } from '../base/data.js';
import type { Dialect } from '../presets/dialect.js';
import { presets } from '../presets/index.js';
import { isPrivateKey, mayCertify, readKey } from './private-key.js';
import { providerFields, type ProviderConfig } from './provider-fields.js';
import { resolveSetup, settingsOf, type Setup } from './setup.js';

const STRUCTURAL_KEYS: PropertyKey[] = [
  'preset',
  'settings',
  'endpoints',
  'dialect',
  'params',
  'loginParams',
  'grants',
];

export const providerSchema = providerFields.superRefine(
  (config, context) => {
    for (const [path, message] of providerProblems(config)) {
      context.addIssue({ code: 'custom', path, message });
    }
  },
  {
    // Runs even when unrelated keys are invalid, so that one start shows every problem.
    when: ({ issues }) =>
      !issues.some(
        ({ code, path: [key] = [] }) =>
          (code === 'invalid_type' || code === 'invalid_value' || code === 'invalid_union') &&
          (key === undefined || key === 'issuer' || STRUCTURAL_KEYS.includes(key)),
      ),
  },
);

/** Every address that a provider would call or send the browser to, by the key that gave it. */
export function providerAddresses(config: ProviderConfig): [path: string[], url: string][] {
  const { issuer, endpoints, apis } = resolveSetup(config);
  const source = (name: string): string[] =>
    name in config.endpoints ? ['endpoints', name] : ['settings'];
  const addresses: [string[], string | undefined][] = [
    [[config.issuer ? 'issuer' : 'settings'], issuer],
    [['internalUrl'], config.internalUrl],
    ...Object.entries(endpoints).map(([name, url]): [string[], string] => [source(name), url]),
    ...Object.values(apis).map((url): [string[], string] => [source('api'), url]),
  ];
  return addresses.filter(
    (address, index): address is [string[], string] =>
      address[1] !== undefined && addresses.findIndex(([, url]) => url === address[1]) === index,
  );
}

type Issue = [path: string[], message: string];

/** The operator may not set the parameters that bind a login to its browser and its callback. */
const RESERVED_PARAMS = {
  client_id: 'set clientId',
  client_secret: 'set clientSecret',
  redirect_uri: 'set redirectUri',
  response_mode: 'set responseMode',
  scope: 'set scopes',
  response_type: 'it is always "code"',
  state: 'each login has its own',
  nonce: 'each login has its own',
  code_challenge: 'each login has its own',
  code_challenge_method: 'it is always "S256"',
};

/** A page may not set these either: they would replace the request, or /login itself reads them. */
const NOT_FOR_PAGES = [
  ...['request', 'request_uri', 'code_verifier', 'dpop_jkt', 'resource', 'audience'],
  ...['client_assertion', 'client_assertion_type', 'provider', 'returnTo', 'mode', 'attempt'],
];

/** The problems in a provider's configuration that involve more than one key. */
function* providerProblems(config: ProviderConfig): Generator<Issue> {
  const setup = resolveSetup(config);
  yield* settingProblems(config, setup);
  yield* setup.dialect.key ? keyProblems(config, setup) : oauthProblems(config, setup);

  for (const [name, reason] of Object.entries(RESERVED_PARAMS)) {
    if (name in config.params) yield [['params', name], `cannot be set here: ${reason}`];
  }
  const reserved = [...Object.keys(RESERVED_PARAMS), ...NOT_FOR_PAGES];
  const spellings = reserved.flatMap((name) => [name, own(setup.dialect.rename, name) ?? name]);
  for (const name of config.loginParams.filter((name) => spellings.includes(name))) {
    yield [['loginParams'], `cannot hold "${name}", which is not a page's to set`];
  }
  if (!/^\d+$/.test(config.params.max_age ?? '0')) {
    yield [['params', 'max_age'], 'must be a whole number of seconds'];
  }
  const known = Object.keys(setup.dialect.grants ?? {});
  if (setup.grants.some((name) => !known.includes(name))) {
    yield [['grants'], `may hold only grants of the dialect: ${known.join(', ') || 'it has none'}`];
  }
  if (config.deviceLogin === 'paired' && !setup.discover && !setup.endpoints.authorization) {
    yield [['deviceLogin'], 'cannot be "paired" without a login page: set endpoints.authorization'];
  }
  if (config.dpop && config.exposeToken) {
    yield [['dpop'], 'cannot go with exposeToken: the page would have a token without its key'];
  }
}

function* settingProblems(config: ProviderConfig, setup: Setup): Generator<Issue> {
  const settings = settingsOf(config);
  for (const [name, value] of Object.entries(config.settings)) {
    const setting = own(settings, name);
    if (setting) {
      if (setting.read(value) === undefined) yield [['settings', name], setting.requirement];
    } else if (config.preset) {
      const known = Object.keys(settings).join(', ');
      yield [['settings', name], `is not a setting of this preset, which has: ${known}`];
    } else yield [['settings', name], 'needs a preset'];
  }

  // A setting is needed only while something that uses it has not been overridden.
  const templates = JSON.stringify([
    setup.issuer,
    setup.endpoints,
    setup.params,
    signedSecretOf(config, setup),
  ]);
  for (const name of Object.keys(settings)) {
    if (!(name in config.settings) && templates.includes(`{${name}}`)) {
      yield [['settings', name], 'is required by this preset'];
    }
  }
}

function* keyProblems(config: ProviderConfig, setup: Setup): Generator<Issue> {
  const { dialect, endpoints } = setup;
  const templates = JSON.stringify([dialect.apiHeaders, dialect.apiParams]);
  for (const name of ['clientId', 'clientSecret'] as const) {
    if (!config[name] && templates.includes(`{${name}}`)) yield [[name], 'is required'];
  }
  if (!endpoints.api && !config.preset) yield [['endpoints', 'api'], 'is required'];
  if (dialect.key?.returnedAs && !endpoints.authorization) {
    yield [['endpoints', 'authorization'], 'is required'];
  }
  if (config.identity) yield [['identity'], 'cannot be true: a key proves nobody’s identity'];
}

function* oauthProblems(config: ProviderConfig, setup: Setup): Generator<Issue> {
  const { dialect, endpoints, issuer } = setup;
  if (!issuer && !endpoints.discovery && !endpoints.token) {
    yield config.preset || Object.keys(endpoints).length > 0
      ? [['endpoints', 'token'], 'is required']
      : [['issuer'], 'is required, unless there is a preset or endpoints'];
  }

  const usersBringTheClient =
    !issuer &&
    !endpoints.authorization &&
    setup.grants.some((name) =>
      Object.values(own(dialect.grants, name)?.fields ?? {}).includes('client_id'),
    );
  if (usersBringTheClient) return;

  if (config.clientId === undefined) yield [['clientId'], 'is required'];
  yield* certificateProblems(config);
  const signedSecret = signedSecretOf(config, setup);
  if (signedSecret) {
    yield* signedSecretProblems(config, setup, signedSecret);
  } else if (dialect.clientAuth === 'private_key_jwt') {
    if (!config.privateKey) yield [['privateKey'], 'is required for private_key_jwt'];
  } else if (dialect.clientAuth !== 'none' && config.clientSecret === undefined) {
    // An unset environment variable must not quietly make a public client.
    yield [
      ['clientSecret'],
      'is required, unless there is a privateKey or dialect.clientAuth is "none"',
    ];
  }
}

function* certificateProblems({ certificate, privateKey }: ProviderConfig): Generator<Issue> {
  if (typeof certificate !== 'string') return;
  if (!privateKey) yield [['certificate'], 'needs its privateKey'];
  else if (!mayCertify(certificate, privateKey))
    yield [['certificate'], 'is not that of privateKey'];
}

/** How to sign the client secret, unless the operator has supplied a ready-made secret. */
function signedSecretOf(config: ProviderConfig, setup: Setup): Dialect['signedSecret'] {
  if (config.privateKey !== undefined) return setup.dialect.signedSecret;
  if (config.clientSecret !== undefined) return undefined;
  const known = config.preset && presets[config.preset].dialect?.signedSecret;
  return config.dialect.signedSecret ?? known;
}

function* signedSecretProblems(
  { privateKey, keyId, preset }: ProviderConfig,
  { vendor }: Setup,
  { iss, alg }: NonNullable<Dialect['signedSecret']>,
): Generator<Issue> {
  const key = privateKey && isPrivateKey(privateKey) ? readKey(privateKey) : undefined;
  if (privateKey === undefined) yield [['privateKey'], 'is required, to sign the client secret'];
  if (key && alg && key.alg !== alg) yield [['privateKey'], `must be a key for ${alg}`];
  if (!keyId && !key?.kid) yield [['keyId'], 'is required, to sign the client secret'];
  if (vendor && !preset && iss.includes('{')) {
    yield [['preset'], `must be "${vendor}", with its settings, to sign the client secret`];
  }
}
