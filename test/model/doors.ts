// Each way in which the BFF says who gets in: what the model has to know of it, and how to ask it.
import type { Reply, Visitor } from '../support/visitor.js';
import type { Door } from './model.js';
import type { Config } from './scenarios.js';

export interface AskableDoor extends Door {
  /** Doors of one kind are in a run, or left out of it, together. */
  kind: string;
  ask(browser: Visitor): Promise<string>;
}

type Describe = (accessToken: string) => string;

/** The host's pages and the API answer with the text that the model expects after the status. */
const plain = ({ status, text }: Reply) => (status === 200 ? `200 ${text}`.trim() : `${status}`);
const get = (path: string, headers?: object) => async (browser: Visitor) =>
  plain(await browser.call(path, { headers: { ...headers } }));

function sessionIn({ status, json }: Reply) {
  if (status !== 200) return `${status}`;
  const { user, connections, authenticated } = json;
  const names = Object.keys(connections);
  const list = `[${names.toSorted()}]`;
  if (!authenticated) return `401 ${list}`;
  return `200 ${user.name} (${user.groups ?? ''}) ${list}`;
}

const verify = (query: string) => async (browser: Visitor) => {
  const { status, headers } = await browser.send(`/auth/verify${query}`);
  return status === 200 ? `200 ${headers['x-cloakroom-user']}` : `${status}`;
};

export const SESSION_DOOR: AskableDoor = {
  name: '/session',
  kind: 'session',
  tells: 'session',
  ask: async (browser) => sessionIn(await browser.send('/auth/session')),
};

export const PAGE_DOOR: AskableDoor = { name: '/private', kind: 'protect', ask: get('/private') };

export const userDoor = (token: string): AskableDoor => ({
  name: `/${token}/user`,
  kind: 'user API',
  token,
  ask: get(`/${token}/user`),
});

export const resourcesOf = ({ picksResource, audiences }: Config['providers'][number]) =>
  Array.from({ length: picksResource ? 1 : audiences }, (_, index) => `urn:api${index}`);

/** The last provider that signs people in, which is not always that of the session's user. */
export const namedProvider = ({ providers }: Config) =>
  providers.findLast(({ identity }) => identity)?.name;

export function doorsOf(config: Config, describe: Describe): AskableDoor[] {
  const door = (kind: string, path: string, traits: Partial<AskableDoor> = {}) => ({
    kind,
    name: path,
    ask: get(path),
    ...traits,
  });
  const ruleNames = namedProvider(config);
  const usual = config.providers.find(({ identity }) => identity)?.name;
  const ofHost = { noCookie: true };

  const all = [
    door('verify', '/verify', { ...ofHost, tells: 'user', ask: verify('') }),
    door('verify', '/verify?group=admin', {
      ...{ ...ofHost, tells: 'user', admin: true },
      ask: verify('?group=admin'),
    }),
    door('bff.session', 'bff.session', {
      ...{ ...ofHost, tells: 'session' },
      ask: async (browser) => sessionIn(await browser.send('/host/session')),
    }),
    door('bff.requireUser', '/host/user', { tells: 'user' }),
    door('bff.requireUser', '/host/admin', { tells: 'user', admin: true }),
    PAGE_DOOR,
    door('protect', '/admin', { admin: true }),
    door('data address', '/admin.data', { admin: true }),
    door('upgrade header', '/admin with Upgrade: x', {
      admin: true,
      ask: get('/admin', { upgrade: 'x' }),
    }),
    door('open path', '/admin/open', { always: '200' }),
    ruleNames && door('named provider', '/named', { admin: true, ruleNames }),
    usual &&
      door('stale tab', `/${usual}/user for someone else`, {
        ...{ token: usual, stale: true },
        ask: get(`/${usual}/user`, { 'x-cloakroom-for': `${usual}=nobody` }),
      }),
    config.binding &&
      door('copied ticket', '/private with a copy of the ticket', {
        always: 'refused',
        async ask(browser) {
          const thief = browser.copy();
          thief.cookies.delete('__Host-cloakroom.proof');
          const { status } = await thief.call('/private');
          return status === 200 && 'bound' in browser && browser.bound ? '200' : 'refused';
        },
      }),

    ...config.providers.flatMap((provider) => {
      const { name: apiOf } = provider;
      const token = apiOf;
      return [
        userDoor(token),
        door('user API', `/${apiOf}/user-admin`, { token, apiOf, admin: true }),
        door('optional API', `/${apiOf}/optional`, { token, optional: true }),
        door('app API', `/${apiOf}/app`, { app: apiOf }),
        door('app API', `/${apiOf}/app-admin`, { app: apiOf, apiOf, admin: true }),
        door('open API', `/${apiOf}/none-admin`, {
          ...{ apiOf, admin: true },
          ask: async (browser) =>
            (await get(`/${apiOf}/none-admin`)(browser)).replace(' visitor', ''),
        }),
        ...resourcesOf(provider).map((audience, index) =>
          door('audience API', `/${apiOf}/own${index}`, { token, audience }),
        ),
        door('bff.accessToken', `/host/token/${apiOf}`, { token, ...ofHost }),
        door('exposeToken', `/token of ${apiOf}`, {
          token,
          async ask(browser) {
            const reply = await browser.post('/auth/token', { provider: apiOf });
            if (reply.status !== 200) return `${reply.status}`;
            // This one token was asked for, so it is no leak.
            reply.text = reply.text.replace(reply.json.accessToken, '');
            return `200 ${describe(reply.json.accessToken)}`;
          },
        }),
      ];
    }),
  ];
  return all.filter((one) => one && config.doors.includes(one.kind)) as AskableDoor[];
}

export const DOOR_KINDS = [
  ...['verify', 'bff.session', 'bff.requireUser', 'bff.accessToken', 'exposeToken'],
  ...['protect', 'data address', 'upgrade header', 'open path', 'named provider'],
  ...[
    'user API',
    'optional API',
    'app API',
    'open API',
    'audience API',
    'stale tab',
    'copied ticket',
  ],
];
