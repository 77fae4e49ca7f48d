import { parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import { lineAt, syntaxError } from './text.js';

export type Path = (string | number)[];
export type Report = (path: Path, problem: string) => void;

const BAD_ESCAPE = 'a backslash inside a string must be doubled. In a path, "/" works everywhere.';
const ADVICE: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  CommaExpected: 'a comma is missing before this point.',
  ColonExpected: 'a colon is missing after the key.',
  PropertyNameExpected: 'expected a key in double quotes.',
  ValueExpected: 'a value is missing.',
  CloseBraceExpected: 'a closing } is missing.',
  CloseBracketExpected: 'a closing ] is missing.',
  EndOfFileExpected: 'there is more text after the last closing }.',
  UnexpectedEndOfString: 'a string has no closing quote.',
  UnexpectedEndOfComment: 'a /* comment is never closed.',
  InvalidCharacter: 'a string holds a tab or another control character.',
  InvalidEscapeCharacter: BAD_ESCAPE,
  InvalidUnicode: BAD_ESCAPE,
};

/** Parses JSON with comments and trailing commas. Throws on bad syntax; reports repeated keys. */
export function parseJson(file: string, saved: string, report: Report): unknown {
  // Text copied from a web page is often indented with no-break spaces.
  const text = saved.replace(/^[^\S\n]+/gm, '');
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  // Errors after the first are mostly caused by it.
  const [error] = errors;
  if (error) throw syntaxError(file, text, error.offset, advise(error, text));
  if (!tree) throw syntaxError(file, text, 0, 'the file is empty.');

  function valueOf(node: Node, path: Path): unknown {
    const children = node.children ?? [];
    if (node.type === 'array') return children.map((item, i) => valueOf(item, [...path, i]));
    if (node.type !== 'object') return node.value;

    const offsets = new Map<string, number>();
    const entries = children.map((property) => {
      const [{ value: key, offset }, value] = property.children as [Node, Node];
      const earlier = offsets.get(key);
      if (earlier !== undefined) {
        const lines = `${lineAt(text, earlier)} and ${lineAt(text, offset)}`;
        report([...path, key], `is given twice, on lines ${lines}`);
      }
      offsets.set(key, offset);
      return [key, valueOf(value, [...path, key])];
    });
    return Object.fromEntries(entries);
  }
  return valueOf(tree, []);
}

function advise({ error, offset, length }: ParseError, text: string): string {
  const token = text.slice(offset, offset + length);
  if (token.includes('\ufffd')) return 'the text is not UTF-8. Save the file as UTF-8.';
  if (token.startsWith('#')) return 'comments start with //, not #.';
  if (token.startsWith('```')) return 'remove the ``` lines that were copied with the text.';
  if (/^\s/.test(token)) return 'there is a no-break or other invisible space. Retype it.';
  return ADVICE[printParseErrorCode(error)] ?? 'keys and text go in straight double quotes (").';
}
