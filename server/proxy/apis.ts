import { audienceOf, type ApiConfig, type Audience } from '../config/api.js';
import type { Config } from '../config/schema.js';
import { policyOf, type Policy } from '../flows/access/rules.js';
import type { Providers } from '../oauth/providers.js';
import type { Provider } from '../oauth/types.js';

/** One mounted API. */
export interface Api {
  prefix: string;
  origin: string;
  /** The target's path, as configured. Nothing outside it can be reached. */
  basePath: string;
  /** Absent only where there is no credential to send. */
  provider?: Provider;
  credential: ApiConfig['credential'];
  audience?: Audience;
  /** Its `allow`, if it has one. */
  policies: Policy[];
  methods?: string[];
  /** Names in lower case. A header with no value is removed from the call. */
  headers: Record<string, string | undefined>;
  /** The sub-paths, in lower case, at which other APIs with rules of their own are mounted. */
  stricter: string[];
}

const OPEN = ['optional', 'none'];

/** The longest prefix comes first, so that the first match is the best. */
export function mountApis(apis: Config['apis'], providers: Providers): Api[] {
  const mounted = Object.entries(apis).flatMap(([prefix, settings]) => {
    const { target, credential, allow } = settings;
    const isOpen = credential === 'none' && settings.provider === undefined;
    const provider = isOpen ? undefined : providers.pick(settings.provider);
    const headers = Object.entries(settings.headers).map(([name, value]) => [
      name.toLowerCase(),
      value?.trim(),
    ]);
    const judgedAt = provider?.identity ? provider.name : undefined;
    const common = {
      provider,
      credential,
      audience: audienceOf(settings),
      policies: allow ? [policyOf(allow, `apis["${prefix}"].allow`, judgedAt)] : [],
      methods: settings.methods?.includes('GET')
        ? [...new Set([...settings.methods, 'HEAD'])]
        : settings.methods,
      headers: Object.fromEntries(headers) as Api['headers'],
    };
    return Object.entries(target ? { '': target } : (provider?.apis ?? {})).map(
      ([subPath, address]) => {
        const { origin, pathname: basePath } = new URL(address);
        return { ...common, prefix: prefix + subPath, origin, basePath };
      },
    );
  });
  return mounted
    .map((api) => ({ ...api, stricter: stricterBelow(api, mounted) }))
    .sort((a, b) => b.prefix.length - a.prefix.length);
}

function stricterBelow(outer: Omit<Api, 'stricter'>, all: Omit<Api, 'stricter'>[]): string[] {
  return all
    .filter(({ prefix }) => prefix.toLowerCase().startsWith(`${outer.prefix.toLowerCase()}/`))
    .filter(
      (inner) =>
        inner.methods ??
        inner.policies[0] ??
        (inner.credential !== outer.credential && !OPEN.includes(inner.credential)),
    )
    .map(({ prefix }) => prefix.slice(outer.prefix.length).toLowerCase());
}
