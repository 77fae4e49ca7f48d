import { z } from 'zod';
import { DEFAULT_BASE_PATH } from '../../shared/names.js';
import type { WaitUntil } from '../base/background.js';
import type { Logger } from '../base/logger.js';
import { deviceBoundSchema } from '../features/binding/config.js';
import { nprProxySchema } from '../features/npr/config.js';
import { pairingSchema, PHONE_STRING_NAMES } from '../features/pairing/config.js';
import { apiSchema } from './api.js';
import { devSchema } from './dev.js';
import type { OnSignIn, PostgresClient, RedisClient, Sealer, Store } from './extensions.js';
import {
  domainName,
  httpUrl,
  isProxyList,
  pageOrigin,
  pathPrefix,
  sitePrefix,
  withMethods,
} from './fields.js';
import { pagesSchema } from './pages.js';
import { providerSchema } from './provider.js';
import { allowSchema } from './rules.js';

const DAY_SECONDS = 86_400;
const count = z.number().int().positive();
const seconds = z.number().positive();

const providerName = z
  .string()
  .regex(/^[a-z0-9][\w-]{0,63}$/i, 'must be up to 64 letters, digits, "-" or "_"')
  .refine((name) => !(name in {}), 'is a reserved word; choose another name');

const session = z.strictObject({
  idleSeconds: seconds.default(90 * DAY_SECONDS),
  absoluteSeconds: seconds.optional(),
  unconfirmedSeconds: z
    .number()
    .nonnegative()
    .default(DAY_SECONDS / 2)
    .describe("How long past its token's expiry a sign-in counts, while nobody can confirm it."),
  cookieName: z
    .string()
    .regex(/^(?!__)[\w-]{1,64}$/, 'must be letters, digits, "-" or "_", without a "__" prefix')
    .optional(),
  cookieDomain: domainName.optional(),
  deviceBound: deviceBoundSchema,
  sameSite: z.enum(['lax', 'strict', 'Lax', 'Strict']).default('lax'),
});

const limits = z.strictObject({
  bodyBytes: count.default(64 * 1024),
  providerReplyBytes: count.default(1024 * 1024),
  // A pending login has to fit in one cookie.
  returnToLength: count.max(2400).default(2048),
  // Within the 4 KB that nginx has for all of a reply's headers, by default.
  groupsHeaderBytes: count.default(3000),
  pendingLogins: count.default(8),
  providerTimeoutSeconds: seconds.default(15),
  apiTimeoutSeconds: seconds.default(60),
  storeTimeoutSeconds: seconds.default(2),
});

/** Calls a minute from one address; `refresh` is counted by session. */
const rateLimits = z.strictObject({
  login: count.default(1200),
  device: count.default(300),
  connect: count.default(120),
  refresh: count.default(600),
  backchannelLogout: count.default(6000),
});

const store = z.union(
  [
    z.string().regex(/^(memory|cookie|file:.+|(rediss?|postgres(ql)?):\/\/.+)$/, { abort: true }),
    withMethods<RedisClient>('eval', 'zrem'),
    withMethods<Store>('get', 'swap', 'add', 'remove', 'list'),
    withMethods<PostgresClient>('query'),
  ],
  'must be "file:DIR", a redis:// or postgres:// URL, "cookie", "memory", an ioredis client, a pg pool or a Store',
);

export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  publicUrl: httpUrl.describe('Where browsers reach the BFF. May end in a sub-path.'),
  callbackVia: httpUrl
    .optional()
    .describe('The publicUrl of the deployment whose callback is registered, if that is another.'),
  secrets: z
    .array(z.string().min(32, 'must be at least 32 characters long'))
    .min(1, 'needs at least one secret')
    .describe('The first seals; all open.'),
  providers: z
    .record(providerName, providerSchema)
    .refine((providers) => Object.keys(providers).length > 0, 'needs at least one provider'),
  apis: z.record(pathPrefix, apiSchema).default({}).describe('The APIs to proxy, by path prefix.'),
  store: store.default('file:.cloakroom').describe('Where sessions live.'),
  serverless: z
    .union(
      [z.boolean(), withMethods<{ waitUntil: WaitUntil }>('waitUntil')],
      'must be true, false, or in code { waitUntil }',
    )
    .optional()
    .describe(
      'Whether the host freezes or cancels work after a reply. By default it is found out.',
    ),
  sealer: withMethods<Sealer>('seal', 'open').optional(),
  basePath: pathPrefix.default(DEFAULT_BASE_PATH),
  allowedOrigins: z.array(pageOrigin).default([]).describe('Other origins whose pages may call.'),
  allowInsecureHttp: z.boolean().default(false).describe('Permit plain HTTP beyond loopback.'),
  packagedApps: z
    .boolean()
    .default(false)
    .describe('Let packaged TV and phone apps use a header ticket.'),
  pairing: pairingSchema.prefault({}),
  trustProxy: z
    .union(
      [
        z.boolean(),
        z.number().int().nonnegative(),
        z.array(z.string()).refine(isProxyList, { abort: true }),
      ],
      'must be true, a number of hops, or a list of addresses, CIDR ranges or "loopback"',
    )
    .default(false)
    .describe("Which hops may name the client's address."),
  session: session.prefault({}),
  allow: allowSchema
    .optional()
    .describe('Who may sign in. By default, anyone whom the provider accepts.'),
  onSignIn: z
    .custom<OnSignIn>((value) => typeof value === 'function', 'must be a function, given in code')
    .optional(),
  protect: z
    .record(
      sitePrefix,
      z.union([z.boolean(), ...allowSchema.options], 'must be true, false, or rules as in allow'),
    )
    .default({})
    .describe('The pages that need a sign-in, by path prefix. false leaves one open.'),
  pages: pagesSchema(PHONE_STRING_NAMES).prefault({}),
  nprProxy: nprProxySchema
    .optional()
    .describe("Stands in for NPR's PHP proxy, and like it hands the page the access token."),
  limits: limits.prefault({}),
  rateLimit: z.union([z.literal(false), rateLimits]).prefault({}),
  logger: z
    .union([
      z.enum(['info', 'warn', 'error', 'silent']),
      withMethods<Logger>('info', 'warn', 'error'),
    ])
    .optional()
    .describe("A level for the built-in logger, or in code the host's own logger."),
  dev: devSchema.optional(),
  listen: z
    .string()
    .regex(/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i, 'must be HOST:PORT, such as 127.0.0.1:3000')
    .refine((value) => !(Number(value.split(':').pop()) > 65_535), 'has a port above 65535')
    .optional()
    .describe('For the command: HOST:PORT.'),
  static: z.string().min(1).optional().describe('For the command: a folder to serve.'),
});

/** What `createBff` takes, and what a config file holds. */
export type BffConfig = z.input<typeof configSchema>;
/** The same once checked, with every default filled in. */
export type Config = z.output<typeof configSchema>;
export type RateLimits = z.output<typeof rateLimits>;
