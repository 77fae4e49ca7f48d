// Supports `internalUrl`. Addresses are kept in public form, and rewritten only for a request.
import type { Endpoints } from '../presets/preset.js';

/** A provider's two origins: the public one for browsers, and the internal one for this server. */
export interface ProviderOrigins {
  publicOrigin: string;
  internalOrigin: string;
}

export function providerOriginsOf(
  internalUrl: string | undefined,
  issuer: string | undefined,
  { discovery, token, authorization, api }: Endpoints,
): ProviderOrigins | undefined {
  if (!internalUrl) return undefined;
  const publicOrigin = [issuer, discovery, token, authorization, api]
    .map(originOf)
    .find((origin) => origin && origin !== internalUrl);
  return publicOrigin ? { publicOrigin, internalOrigin: internalUrl } : undefined;
}

export function toInternal(origins: ProviderOrigins | undefined, address: string): string {
  const isPublic = origins && originOf(address) === origins.publicOrigin;
  return isPublic ? moveTo(origins.internalOrigin, address) : address;
}

/** Ignores the scheme: a provider may take that from a header, and the host from the request. */
export function toPublic(origins: ProviderOrigins | undefined, address: string): string {
  const isInternal = origins && URL.parse(address)?.host === new URL(origins.internalOrigin).host;
  return isInternal ? moveTo(origins.publicOrigin, address) : address;
}

/** Replaces only an address's origin, or the `{setting}` that stands for the origin. */
export function moveTo(base: string | undefined, address: string): string {
  return base ? address.replace(/^(https?:\/\/[^/?]+|\{\w+\})/i, () => base) : address;
}

export function originOf(address: string | undefined): string | undefined {
  return URL.parse(address ?? '')?.origin;
}
