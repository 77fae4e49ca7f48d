// `internalUrl`. Every address is kept in its public form, and changes only as a call goes out.
import type { Endpoints } from '../presets/preset.js';

/** A provider's two origins: the one that browsers use, and the one that this server does. */
export interface Detour {
  outside: string;
  inside: string;
}

export function detourOf(
  internalUrl: string | undefined,
  issuer: string | undefined,
  { discovery, token, authorization, api }: Endpoints,
): Detour | undefined {
  if (!internalUrl) return undefined;
  const outside = [issuer, discovery, token, authorization, api]
    .map((address) => URL.parse(address ?? '')?.origin)
    .find((origin) => origin && origin !== internalUrl);
  return outside ? { outside, inside: internalUrl } : undefined;
}

export function toInside(detour: Detour | undefined, address: string): string {
  const isOutside = detour && URL.parse(address)?.origin === detour.outside;
  return isOutside ? moveTo(detour.inside, address) : address;
}

/** Whatever the scheme, since a provider may take that from a header and the host from the call. */
export function toOutside(detour: Detour | undefined, address: string): string {
  const isInside = detour && URL.parse(address)?.host === new URL(detour.inside).host;
  return isInside ? moveTo(detour.outside, address) : address;
}

/** Replaces an address's origin, or the `{setting}` that stands for it, and not a letter more. */
export function moveTo(base: string | undefined, address: string): string {
  return base ? address.replace(/^(https?:\/\/[^/?]+|\{\w+\})/i, () => base) : address;
}
