// Random configurations and histories. A value that is listed more than once is that much likelier.
import fc from 'fast-check';
import { DOOR_KINDS } from './doors.js';
import { FAILURES } from './provider.js';

export const BROWSERS = 2;

const oneOf = <const T>(...values: T[]) => fc.constantFrom(...values);
const rarely = oneOf(false, false, false, true);
const identity = oneOf(true, true, false);
const allow = oneOf('none', 'data', 'function');
const rules = oneOf('data', 'function');

const provider = fc.record({
  identity,
  claimsIn: oneOf('both', 'id', 'profile'),
  audiences: oneOf(0, 0, 1, 4),
  picksResource: oneOf(false, false, false, false, false, true),
});

/** A run has only some of the doors, so that a fault at one does not hide those at the others. */
const config = fc
  .record({
    store: oneOf('own', 'own', 'cookie', 'cookie', 'file', 'redis'),
    host: oneOf('handler', 'handler', 'handler', 'fetch', 'fetch', 'fetch', 'wildcard route'),
    instances: oneOf(1, 2),
    providers: fc.array(provider, { minLength: 1, maxLength: 3 }),
    allow,
    rules,
    binding: rarely,
    doors: fc.uniqueArray(oneOf(...DOOR_KINDS), { maxLength: 7, size: 'max' }),
  })
  .map((given) => ({
    ...given,
    ...(given.store === 'cookie' && { instances: 1, binding: false }),
    providers: given.providers.map((one, index) => ({
      ...one,
      name: ['corp', 'social', 'drive'][index],
      ...(one.picksResource && { claimsIn: 'id' as const }),
    })),
  }));

const browser = oneOf(0, 0, 0, 1);
/** Providers, doors and held replies are picked by an index, which wraps round. */
const at = oneOf(0, 0, 1, 2);
const sub = oneOf('ada', 'ada', 'ada', 'bob');
const index = fc.nat(30);

/** Picks one of the accounts that some browser has connected. */
const account = fc.nat(5);

const step = <const Kind, Shape>(
  weight: number,
  kind: Kind,
  shape: { [K in keyof Shape]: fc.Arbitrary<Shape[K]> },
) => ({
  weight,
  kind,
  arbitrary: fc.record({ ...shape, firstDoor: index }).map((fields) => ({ kind, ...fields })),
});

const twice = oneOf(false, false, false, false, false, false, false, true);
const signIn = step(4, 'sign in', { browser, at, sub, twice });

/** `tokens expire` is in every run, since little is learnt without it. */
const OPTIONAL_STEPS = [
  signIn,
  step(2, 'change account', { browser, account }),
  step(2, 'step up', { browser, account }),
  step(2, 'disconnect', { browser, account }),
  step(1, 'log out', { browser }),
  step(2, 'end sessions', { account, by: oneOf('operator', 'provider') }),
  step(1, 'end others', { browser }),
  step(2, 'approve a TV', { browser: oneOf(1, 0), account }),
  step(1, 'poll as the TV', {}),
  step(5, 'toggle', { account, claim: oneOf('admin', 'staff', 'suspended') }),
  step(1, 'kill grants', { account }),
  step(4, 'outage', {
    account,
    of: oneOf('token', 'token', 'userinfo', 'userinfo', 'keys', 'rule', 'store'),
    as: oneOf(...Object.keys(FAILURES)),
  }),
  step(2, 'recover', {}),
  step(2, 'restart', {
    allow,
    rules,
    flipIdentity: oneOf(undefined, undefined, undefined, 0, 1, 2),
    emptyRule: oneOf(undefined, undefined, undefined, undefined, undefined, 'unset', 'no claims'),
  }),
  step(4, 'tokens expire, and a reply is held', {
    browser,
    door: index,
    outlastsPatience: fc.boolean(),
    of: oneOf('token', 'token', 'userinfo', 'rule', 'store', 'page'),
  }),
  step(1, 'release', { index }),
];
const anyStep = fc.oneof(...OPTIONAL_STEPS, step(4, 'tokens expire', {}));
const MAX_STEPS = 20;

/** A run leaves out some kinds of step, so that the rest meet each other more often. */
const steps = fc
  .tuple(
    fc.array(signIn.arbitrary, { minLength: 1, maxLength: 4 }),
    fc.array(anyStep, { maxLength: 50, size: 'max' }),
    fc.subarray(OPTIONAL_STEPS.map(({ kind }) => kind as string)),
  )
  .map(([first, rest, leftOut]) =>
    [...first, ...rest.filter(({ kind }) => !leftOut.includes(kind))].slice(0, MAX_STEPS),
  );

/** With `admins`, everyone starts in the group `admin`. */
export const scenario = fc.record({ config, admins: fc.boolean(), steps });

type ValueOf<T> = T extends fc.Arbitrary<infer Value> ? Value : never;
export type Config = ValueOf<typeof config>;
export type Step = ValueOf<typeof anyStep>;
export type Scenario = ValueOf<typeof scenario>;
