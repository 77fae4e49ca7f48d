import { CloakroomError } from '../../shared/errors.js';
import { isJson } from '../base/data.js';
import { describe, hasCode } from '../base/errors.js';
import type { ProviderConfig } from '../config/provider-fields.js';
import type { Config } from '../config/schema.js';
import { resolveSetup } from '../config/setup.js';
import { isClientFault, isRefusal } from '../oauth/dialects/refusal.js';
import { AuthServer } from '../oauth/protocol/auth-server.js';
import { probeClient } from '../oauth/protocol/client-probe.js';
import { fetchDocument } from '../oauth/protocol/metadata.js';
import type { Reply } from '../oauth/transport.js';
import { callbackUrlOf } from './callback.js';
import { checkAddresses, checkCapabilities, checkClock } from './check-metadata.js';
import { fail, note, ok, warn, type CheckResult } from './check-result.js';
import { checkRules } from './check-rules.js';

/** Results come from the same code that `serve` runs. Raw replies are read only to explain them. */
export async function checkProvider(
  config: Config,
  name: string,
  provider: ProviderConfig,
): Promise<CheckResult[]> {
  const server = new AuthServer(name, resolveSetup(provider), config.limits);
  const { setup } = server;
  if (setup.dialect.key) return [ok('Each user brings a key, so there is nothing to try yet.')];

  const [metadata, reply] = await Promise.all([
    server.metadata().catch((error: Error) => error),
    fetchDiscovery(server),
  ]);
  const document = reply?.status === 200 && isJson(reply.body) ? reply.body : {};
  if (metadata instanceof Error) return [failure(metadata)];

  const info = { config, setup, metadata, document };
  // Checked first, so that time spent on a slow endpoint is not mistaken for clock skew.
  const clock = [...checkClock(reply)];
  const callback = metadata.endpoints.authorization && callbackUrlOf(config, name);
  return [
    ok(setup.discover ? `Discovered ${metadata.issuer}` : 'Its endpoints need no discovery.'),
    ...checkAddresses(info),
    ...(metadata.endpoints.jwks ? [await checkKeys(server, metadata.endpoints.jwks)] : []),
    ...(callback ? [await checkClient(server, callback)] : []),
    ...clock,
    ...checkCapabilities(info, await server.scopes()),
    ...checkRules(info, name),
    ...(callback ? [note(`This callback address must be registered: ${callback}`)] : []),
  ];
}

async function fetchDiscovery({ setup, send }: AuthServer): Promise<Reply | undefined> {
  if (!setup.discover) return undefined;
  const wellKnown = `${setup.issuer?.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const url = setup.endpoints.discovery ?? wellKnown;
  return fetchDocument(send, 'Discovery', url, setup.origins).catch(() => undefined);
}

/** Adds no hint, because the error's message already has one, as it does in the log. */
function failure(error: unknown): CheckResult {
  return fail(error instanceof CloakroomError ? error.message : describe(error));
}

async function checkKeys({ send }: AuthServer, url: string): Promise<CheckResult> {
  try {
    const { status, body } = await send({ label: 'The key set', url });
    if (status === 200 && isJson(body) && Array.isArray(body.keys)) return ok('Read its keys.');
    return fail(
      `The key set answered ${status} and no keys, so ID tokens cannot be checked.`,
      'Set "endpoints.jwks" to the address of its JSON Web Key Set.',
    );
  } catch (error) {
    return failure(error);
  }
}

async function checkClient(server: AuthServer, redirectUri: string): Promise<CheckResult> {
  const error = await probeClient(server, redirectUri);
  const message = error instanceof Error ? error.message : '';
  const lacksGrant = isRefusal(error, 'unauthorized_client', 'unsupported_grant_type');
  if (lacksGrant && error.status === 400) {
    return warn(message, 'The authorization code grant is needed, unless only TVs sign in.');
  }
  if (lacksGrant || isClientFault(error) || hasCode(error, 'provider_unavailable')) {
    return failure(error);
  }
  if (error && !isRefusal(error, 'invalid_grant', 'invalid_code')) {
    return note(`The client's credentials could not be confirmed. ${message}`);
  }
  return ok('The token endpoint did not refuse the client.');
}
