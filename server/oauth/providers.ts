import { CloakroomError } from '../../shared/errors.js';
import type { Grant } from '../base/grant.js';
import { audienceOf } from '../config/api.js';
import type { Config } from '../config/schema.js';
import { redirectUriOf, siteOf } from '../config/site.js';
import { createProvider } from './provider.js';
import type { Provider } from './types.js';

/** The configured providers, in the order in which the configuration lists them. */
export class Providers {
  readonly all: Provider[];

  constructor(config: Config) {
    const { providers, apis, limits } = config;
    this.all = Object.entries(providers).map(([name, providerConfig]) => {
      const ownApis = Object.values(apis).filter(
        ({ provider = name, credential }) => provider === name && credential !== 'none',
      );
      return createProvider(name, providerConfig, limits, {
        apiTarget: ownApis.find((api) => api.target)?.target,
        audiences: ownApis.flatMap((api) => audienceOf(api) ?? []),
        defaultRedirectUri: redirectUriOf(siteOf(config), { name }),
      });
    });
  }

  find(name: string): Provider | undefined {
    return this.all.find((provider) => provider.name === name);
  }

  /** Pairs each grant with its provider, in config order, if that provider issued the grant. */
  connectionsOf<T extends Grant>(
    grants: Record<string, T> = {},
  ): { provider: Provider; connection: T }[] {
    const pairs = [];
    for (const provider of this.all) {
      const connection = grants[provider.name];
      if (connection && provider.isIssuerOf(connection)) pairs.push({ provider, connection });
    }
    return pairs;
  }

  /** The provider that a call names. The name is optional when there is only one provider. */
  pick(name: string | undefined): Provider {
    const only = this.all.length === 1 ? this.all[0] : undefined;
    const provider = name === undefined ? only : this.find(name);
    if (provider) return provider;
    const names = this.all.map((known) => known.name).join(', ');
    throw new CloakroomError('unknown_provider', `Set "provider" to one of: ${names}.`);
  }
}
