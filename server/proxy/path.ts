import { CloakroomError } from '../../shared/errors.js';
import { foldCase, variantsOf } from '../http/path-variants.js';
import { isUnder, pathOf } from '../http/paths.js';
import type { Api } from './apis.js';

/** How many layers of percent-encoding are looked through. A path with more is refused. */
const MAX_DECODINGS = 4;
const ESCAPE = /%([\da-f]{2})/gi;
/** A segment that some server reads as "..": Tomcat stops at ";", and Windows trims spaces. */
const PARENT_SEGMENT = /[/\\] *\.\.[ .]*(?:[/\\;?#]|$)/;
/** Overlong UTF-8 and `%u` escapes: ways to spell a dot that no honest client uses. */
const DISGUISE = /%c[01]|%e0%[89]|%u00[25]/i;

/**
 * Joins the target's path with what follows the prefix in a request. The path is passed on byte
 * for byte, so it is refused if any server might resolve it to a parent of the target.
 */
export function upstreamPath({ basePath, stricter }: Api, rest: string): string {
  const path = pathOf(rest);
  if (/%|\.\./.test(path) && mayClimb(path)) {
    throw new CloakroomError('invalid_request', 'An API path may not hold "..", however spelled.');
  }
  if (stricter.length > 0 && mayLieUnder(path, stricter)) {
    const message =
      'This path could be read as that of an API with stricter rules. Spell it as in "apis".';
    throw new CloakroomError('invalid_request', message);
  }
  return path && basePath.endsWith('/') ? basePath + rest.slice(1) : basePath + rest;
}

function mayLieUnder(path: string, prefixes: string[]): boolean {
  const variants = variantsOf(path)?.map(foldCase);
  return (
    !variants || variants.some((variant) => prefixes.some((prefix) => isUnder(variant, prefix)))
  );
}

function mayClimb(path: string): boolean {
  for (let decodings = 0; decodings <= MAX_DECODINGS; decodings++) {
    // URL parsers drop tabs and line breaks, and C strings end at a NUL.
    const variants = [path.replace(/\p{Cc}/gu, ''), path.replace(/\p{Cc}/gu, '/')];
    if (DISGUISE.test(path) || variants.some((text) => PARENT_SEGMENT.test(text))) return true;
    const decoded = path.replace(ESCAPE, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    if (decoded === path) return false;
    path = decoded;
  }
  return true;
}
