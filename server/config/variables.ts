import type { Path, Report } from './json.js';

export type Variables = Record<string, string | undefined>;

/** Replaces `${NAME}` in every string. `$${` stands for a plain `${`. */
export function expand(
  value: unknown,
  variables: Variables,
  report: Report,
  path: Path = [],
): unknown {
  if (typeof value === 'string') {
    return expandString(value, variables, (problem) => report(path, problem));
  }
  if (typeof value !== 'object' || value === null) return value;
  const inner = (item: unknown, key: string | number): unknown =>
    expand(item, variables, report, [...path, key]);
  return Array.isArray(value)
    ? value.map(inner)
    : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item, key)]));
}

function expandString(
  text: string,
  variables: Variables,
  report: (problem: string) => void,
): string {
  const expanded = text.replace(/\$\$\{|\$\{(?:([a-z_]\w*)\})?/gi, (match, name?: string) => {
    if (match === '$${') return '${';
    if (!name) {
      report('has a "${" that is not a ${NAME}; write "$${" to mean those two characters');
      return match;
    }
    const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
    if (value === undefined) report(`needs ${name}, which is not set in the environment or .env`);
    else if (value === '' && match === text) report(`needs ${name}, which is empty`);
    return value ?? match;
  });
  // What the decoder puts in place of a byte from a legacy code page, which cannot be guessed.
  if (expanded.includes('\ufffd')) report('holds text that is not UTF-8; save its file as UTF-8');
  // A private key has line breaks; colour codes and zero-width spaces come along with a paste.
  if (/(?![\r\n])[\p{Cc}\u200b\ufeff]/u.test(expanded)) report('holds an invisible character');
  return expanded;
}
