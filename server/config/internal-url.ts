// `internalUrl`. Every address is kept in its public form, and changes only as a call goes out.
import type { Endpoints } from '../presets/preset.js';

/** A provider's two origins: the one that browsers use, and the one that this server does. */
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
    .map((address) => URL.parse(address ?? '')?.origin)
    .find((origin) => origin && origin !== internalUrl);
  return publicOrigin ? { publicOrigin, internalOrigin: internalUrl } : undefined;
}

export function toInternal(origins: ProviderOrigins | undefined, address: string): string {
  const isPublic = origins && URL.parse(address)?.origin === origins.publicOrigin;
  return isPublic ? moveTo(origins.internalOrigin, address) : address;
}

/** Whatever the scheme, since a provider may take that from a header and the host from the call. */
export function toPublic(origins: ProviderOrigins | undefined, address: string): string {
  const isInternal = origins && URL.parse(address)?.host === new URL(origins.internalOrigin).host;
  return isInternal ? moveTo(origins.publicOrigin, address) : address;
}

/** Replaces an address's origin, or the `{setting}` that stands for it, and not a letter more. */
export function moveTo(base: string | undefined, address: string): string {
  return base ? address.replace(/^(https?:\/\/[^/?]+|\{\w+\})/i, () => base) : address;
}
