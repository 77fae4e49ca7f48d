import { expect, test } from 'vitest';
import { createBff } from '../../server/index.js';
import { SECRET } from '../support/rig.js';

const main = { issuer: 'https://id.example', clientId: 'a', clientSecret: 'b' };
const base = { publicUrl: 'https://app.example', secrets: [SECRET], providers: { main } };
const api = (settings: object) => ({
  apis: { '/api': { target: 'https://api.example', ...settings } },
});
const provider = (settings: object) => ({ providers: { main: { ...main, ...settings } } });

test.each([
  [
    api({ allow: { group: ['a'] } }),
    'apis["/api"].allow.group: is not a setting; did you mean "groups"?',
  ],
  [api({ allow: {} }), 'apis["/api"].allow: needs at least one rule'],
  [api({ allow: { groups: [] } }), 'apis["/api"].allow.groups:'],
  [api({ allow: { groups: ['a'] }, credential: 'optional' }), 'apis["/api"].allow: needs a user'],
  [api({ token: {} }), 'apis["/api"].token: needs scopes, resource or audience'],
  [api({ token: { resource: 'bills' } }), 'apis["/api"].token.resource: must be an absolute URI'],
  [api({ token: { audience: 'a' }, credential: 'app' }), 'apis["/api"].token: is a user\'s token'],
  [{ protect: { admin: true } }, 'protect.admin:'],
  [{ protect: { '/admin/*': true } }, 'protect["/admin/*"]:'],
  [{ protect: { '/admin': undefined } }, 'protect["/admin"]: must be true, false, or rules'],
  [{ protect: { '/admin': { groups: undefined } } }, 'protect["/admin"].groups: is undefined'],
  [{ protect: { '/admin': { claims: {} } } }, 'protect["/admin"].claims: needs at least one claim'],
  [{ protect: { '/admin': { claims: { role: undefined } } } }, 'protect["/admin"].claims.role:'],
  [{ allow: { emailDomains: ['example.com'], groups: undefined } }, 'allow.groups: is undefined'],
  [api({ allow: { claims: undefined } }), 'apis["/api"].allow.claims: is undefined'],
  [{ allow: { provider: 'main', groups: ['a'] } }, 'allow.provider: cannot be set here'],
  [{ protect: { '/a': { provider: 'mian' } } }, 'names no provider; did you mean "main"?'],
  [{ protect: { '/a': { provider: '' } } }, 'protect["/a"].provider:'],
  [
    { ...api({ allow: { provider: 'main' } }), ...provider({ identity: false }) },
    'apis["/api"].allow.provider: names a provider that signs nobody in',
  ],
  [{ protect: { '/admin': { groups: 'a' } } }, 'protect["/admin"].groups:'],
  [{ protect: { '/auth/x': true } }, 'protect["/auth/x"]: must not lie under basePath'],
  [{ ...api({}), protect: { '/api/x': true } }, 'protect["/api/x"]: lies under the API at /api'],
  [provider({ loginParams: ['redirect_uri'] }), 'providers.main.loginParams: cannot hold'],
  [provider({ loginParams: ['request_uri'] }), 'providers.main.loginParams: cannot hold'],
  [provider({ optionalScopes: ['a b'] }), 'providers.main.optionalScopes[0]:'],
])('a wrong rule fails at start, by its path (%#)', (settings, message) => {
  expect(() => createBff({ ...base, store: 'memory', ...settings })).toThrow(message);
});
