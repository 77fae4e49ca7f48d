import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../support/command.js';
import { Visitor } from '../support/visitor.js';
import { here, PROXY_CORE, scratch, startPinned } from './machine.js';

const APACHE_MODULES =
  'mpm_event authn_core authz_core authz_user headers proxy proxy_http auth_openidc';

export async function startNodePeer(name: string, upstream: string, provider: object) {
  const env = { UPSTREAM: upstream, PROVIDER: JSON.stringify(provider) };
  return startPinned(
    PROXY_CORE,
    await freePort(),
    [process.execPath, here(`programs/${name}.js`)],
    env,
  );
}

/** Apache with mod_auth_openidc: sessions in shared memory, no access log, no claims passed on. */
export async function startApache(upstream: string, { issuer, clientId, clientSecret }) {
  const port = await freePort();
  const file = join(scratch.path, `apache-${port}.conf`);
  const modules = APACHE_MODULES.split(' ').map(
    (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
  );
  writeFileSync(
    file,
    `${modules.join('\n')}
    ServerName 127.0.0.1
    Listen 127.0.0.1:${port}
    PidFile ${scratch.path}/apache-${port}.pid
    ErrorLog ${scratch.path}/apache.log
    ${process.getuid?.() === 0 ? 'User www-data\nGroup www-data' : ''}
    MaxKeepAliveRequests 0
    StartServers 1
    ServerLimit 1
    ThreadsPerChild 64
    MaxRequestWorkers 64
    OIDCProviderMetadataURL ${issuer}/.well-known/openid-configuration
    OIDCClientID ${clientId}
    OIDCClientSecret ${clientSecret}
    OIDCRedirectURI /api/callback
    OIDCCryptoPassphrase a-passphrase-for-the-benchmark
    OIDCCacheShmMax 40000
    OIDCPKCEMethod S256
    OIDCSessionInactivityTimeout 3600
    OIDCUnAuthAction auth true
    OIDCPassClaimsAs environment
    <Location /api>
      AuthType openid-connect
      Require valid-user
      RequestHeader set Authorization "Bearer %{OIDC_access_token}e"
      RequestHeader unset Cookie
      ProxyPass ${upstream}
    </Location>\n`,
  );
  return startPinned(PROXY_CORE, port, ['apache2', '-f', file, '-DFOREGROUND']);
}

/** Signs in at a peer, which sends a stranger through login by itself. */
export async function signedInAt({ url }: { url: string }, count = 1) {
  const options = { headers: { accept: 'text/html' } };
  const cookies: string[] = [];
  while (cookies.length < count) {
    const visitor = new Visitor(url);
    let reply = await visitor.send('/api/x', options);
    for (let hops = 0; reply.location && hops < 5; hops++)
      reply = await visitor.send(reply.location, options);
    if (reply.status !== 200) throw new Error(`Signing in at ${url} ended with ${reply.status}.`);
    cookies.push(visitor.cookieHeader);
  }
  return { url, cookies };
}
