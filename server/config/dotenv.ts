import { syntaxError } from './text.js';

const SPACE = /[^\S\n]*/.source;
const NAME = /(?:export +)?(?<name>[\w.-]+)/.source;
const QUOTED = /(?<quoted>"(?:\\[^]|[^"\\])*"|'[^']*'|`[^`]*`)/.source;
const BARE = `(?!${SPACE}["'\`“”‘’])(?<bare>.*)`;
/** An assignment, a comment, both or neither. A quoted value may span lines. */
const ENTRY = `${SPACE}(?:${NAME}${SPACE}=(?:${SPACE}${QUOTED}${SPACE}|${BARE}))?(?:#.*)?(?:\n|$)`;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r' };

/**
 * Parses a `.env` file as a shell or Docker Compose would. The dotenv package and `util.parseEnv`
 * both pass over a bad line in silence, and cut an unquoted secret short at its first `#`.
 */
export function parseDotenv(file: string, text: string): Record<string, string> {
  const variables: [string, string][] = [];
  const entry = new RegExp(ENTRY, 'y');
  while (entry.lastIndex < text.length) {
    const offset = entry.lastIndex;
    const groups = entry.exec(text)?.groups;
    if (!groups) {
      const advice = 'expected NAME=value, with any quotes straight and in pairs.';
      throw syntaxError(file, text, offset, advice);
    }
    const { name, quoted, bare = '' } = groups;
    if (name) variables.push([name, quoted ? unquote(quoted) : bare.replace(/\s#.*/, '').trim()]);
  }
  return Object.fromEntries(variables);
}

function unquote(quoted: string): string {
  const value = quoted.slice(1, -1);
  if (!quoted.startsWith('"')) return value;
  return value.replace(/\\([nr"\\$])/g, (_, letter) => ESCAPES[letter] ?? letter);
}
