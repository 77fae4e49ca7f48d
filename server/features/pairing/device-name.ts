// A device chooses its own user agent, so none of that text is shown: only a name from these lists.
type Names = Record<string, RegExp>;

/** The first that matches counts, and many devices also claim to be a later one. */
const APPLIANCES: Names = {
  'Samsung TV': /Tizen|SMART-TV.*Samsung/i,
  'LG TV': /Web[0O]S|NetCast/i,
  'Fire TV': /\bAFT[A-Z]/,
  Chromecast: /CrKey/,
  'Sony TV': /BRAVIA/i,
  'Hisense TV': /VIDAA|Hisense/i,
  'Vizio TV': /VIZIO/i,
  'Android TV': /Android ?TV|Google ?TV/i,
  'Apple TV': /Apple ?TV|tvOS/i,
  Roku: /Roku/i,
  Xbox: /Xbox/i,
  PlayStation: /PlayStation/i,
  Nintendo: /Nintendo/i,
  'Smart TV': /Smart[- ]?TV|HbbTV|\bTV\b/i,
};
const BROWSERS: Names = {
  Edge: /Edg\w*\//,
  Firefox: /Firefox\/|FxiOS\//,
  Chrome: /Chrom(e|ium)\/|CriOS\//,
  Safari: /Safari\//,
};
const SYSTEMS: Names = {
  iPhone: /iPhone/,
  iPad: /iPad/,
  Android: /Android/,
  ChromeOS: /CrOS/,
  Windows: /Windows/,
  Mac: /Macintosh/,
  Linux: /Linux/,
};
const SEPARATOR = ' · ';

/** What kind of device this claims to be, in names that need no translation. Empty if unknown. */
export function deviceName(userAgent: string): string {
  // Some of the patterns take quadratic time, and no real user agent is this long.
  const start = userAgent.slice(0, 512);
  const among = (names: Names): string[] =>
    Object.keys(names)
      .filter((name) => names[name]?.test(start))
      .slice(0, 1);
  return among(APPLIANCES)[0] ?? [...among(BROWSERS), ...among(SYSTEMS)].join(SEPARATOR);
}

export function isDeviceName(text: string): boolean {
  const known = Object.keys({ ...APPLIANCES, ...BROWSERS, ...SYSTEMS });
  const names = text.split(SEPARATOR);
  return names.length <= 2 && names.every((name) => known.includes(name));
}
