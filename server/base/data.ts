// Small tools for data that others wrote: providers' replies and presets' templates.

export type Json = Record<string, unknown>;

export function isJson(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The value at a dotted path such as `images.0.url`. */
export function pick(value: unknown, path: string | undefined): unknown {
  return (path?.split('.') ?? []).reduce<unknown>(
    (parent, name) => (typeof parent === 'object' ? own(parent as Json | null, name) : undefined),
    value,
  );
}

/** Looks up an untrusted name, without finding inherited members such as `constructor`. */
export function own<T>(map: Record<string, T> | null | undefined, name: string): T | undefined {
  return map && Object.hasOwn(map, name) ? map[name] : undefined;
}

export function asText(value: unknown): string | undefined {
  if (typeof value === 'number') return String(value);
  return typeof value === 'string' && value ? value : undefined;
}

export function isHeaderSafe(value: string): boolean {
  return /^[\x21-\x7e]([\x20-\x7e]*[\x21-\x7e])?$/.test(value);
}

export function isWebAddress(value: unknown): value is string {
  return typeof value === 'string' && /^https?:$/.test(URL.parse(value)?.protocol ?? '');
}

/** Replaces each `{name}` that has a value, and leaves the rest. */
export function fill(template: string, values: Record<string, string | undefined>): string {
  return template.replace(/\{(\w+)\}/g, (whole, name: string) => own(values, name) ?? whole);
}

export function union<T>(a: T[], b: T[]): T[] {
  return [...new Set([...a, ...b])];
}

export function mapValues<T, U>(
  map: Record<string, T>,
  change: (value: T) => U,
): Record<string, U> {
  return Object.fromEntries(Object.entries(map).map(([name, value]) => [name, change(value)]));
}

export function withoutUndefined<T>(map: Record<string, T | undefined>): Record<string, T> {
  const entries = Object.entries(map).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as Record<string, T>;
}

export function formEncode(value: string): string {
  return new URLSearchParams({ '': value }).toString().slice(1);
}

/** Empty if the text is not a JSON object. */
export function parseObject(text: string): Json {
  try {
    const value: unknown = JSON.parse(text);
    return isJson(value) ? value : {};
  } catch {
    return {};
  }
}

/** A JWT's claims, unverified, for comparison only. Empty if the token is not a JWT. */
export function unverifiedClaims(token: string | undefined): Json {
  return parseObject(Buffer.from(token?.split('.')[1] ?? '', 'base64url').toString());
}
