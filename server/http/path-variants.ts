// Servers disagree about what a path means. A rule for a prefix has to hold for any of them.

/** With more variants than this, a path could mean anything. */
const MAX_VARIANTS = 64;
/** These bound the work for a path that is not plain: its length, and that of all its variants. */
const MAX_LENGTH = 16 * 1024;
const MAX_TOTAL_LENGTH = 4 * MAX_LENGTH;
/** A path that every server reads in the same way, apart from its case. */
const PLAIN = /^(?:\/[\w~-]+(?:\.[\w~-]+)*)*\/?$/;

/** What one server or another does to a path. They come in any order, and more than once. */
const STEPS: ((path: string) => string)[] = [
  decode,
  // A router or a file system that goes by Unicode's rules for what is the same letter.
  (path) => path.normalize('NFKC'),
  (path) => path.replaceAll('\\', '/'),
  (path) => path.replace(/\/{2,}/g, '/'),
  // A URL parser, given an address in full or one that starts with two slashes.
  (path) => path.replace(/^(?:[a-z][\w+.-]*:)?\/{2,}[^/]*/i, ''),
  // Tomcat's path parameters.
  (path) => path.replace(/;[^/]*/g, ''),
  // A second parser may see characters that the first has decoded, and C strings end at a NUL.
  (path) => path.replace(/[?#;\0].*/s, ''),
  // URL parsers drop tabs and line breaks, and HFS+ ignores what has no width.
  (path) => path.replace(/[\p{Cc}\p{Cf}]/gu, ''),
  // Windows trims dots and spaces, and takes what follows a colon for a stream of the file.
  (path) => path.split('/').map(trimSegment).join('/'),
  resolveDots,
];

/**
 * Every path that a server might take this one for, or `undefined` if they are too many or too long.
 * The letters keep their case: see `foldCase`.
 */
export function variantsOf(path: string): string[] | undefined {
  if (PLAIN.test(path)) return [path];
  if (path.length > MAX_LENGTH) return undefined;
  const variants = new Set([path]);
  let totalLength = 0;
  for (const variant of variants) {
    totalLength += variant.length;
    if (variants.size > MAX_VARIANTS || totalLength > MAX_TOTAL_LENGTH) return undefined;
    for (const step of STEPS) variants.add(step(variant));
  }
  return [...variants];
}

/** A path as a router or a file system that ignores case compares it, by Unicode's rules. */
export function foldCase(path: string): string {
  return path.toLowerCase().toUpperCase().toLowerCase();
}

/** One layer of escapes, IIS's `%u0061` among them. Invalid UTF-8 does not stop the rest from decoding. */
function decode(path: string): string {
  return path.replace(/%u([\da-f]{4})|(?:%[\da-f]{2})+/gi, (run, unit?: string) =>
    unit
      ? String.fromCharCode(parseInt(unit, 16))
      : Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
}

function trimSegment(segment: string): string {
  let name = (segment.split(':')[0] ?? '').trim();
  if (name === '..') return name;
  while (name.endsWith('.')) name = name.slice(0, -1).trimEnd();
  return name;
}

/** RFC 3986, 5.2.4. */
export function resolveDots(path: string): string {
  const kept: string[] = [];
  for (const segment of path.split('/').slice(path.startsWith('/') ? 1 : 0)) {
    if (segment === '..') kept.pop();
    else if (segment !== '.') kept.push(segment);
  }
  return `/${kept.join('/')}`;
}
