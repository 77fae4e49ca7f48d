import { appendFileSync, readFileSync } from 'node:fs';
import { CloakroomError } from '../../shared/errors.js';

/** A settings file's text with `\n` line ends, however it was saved. Undefined if it is absent. */
export function readText(file: string): string | undefined {
  const bytes = readBytes(file);
  if (!bytes) return undefined;
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r+\n|\r/g, '\n');
  if (text.includes('\0')) {
    // Windows PowerShell's `>>` appends UTF-16 to a file in any encoding.
    const advice = 'the encoding is mixed or unknown. Save the file as UTF-8.';
    throw syntaxError(file, text, text.indexOf('\0'), advice);
  }
  return text;
}

/** Adds lines to a file in its own encoding and line ends. `mode` is for a file that is new. */
export function appendLines(file: string, lines: string[], mode?: number): void {
  const bytes = readBytes(file) ?? Buffer.alloc(0);
  const encoding = encodingOf(bytes);
  const old = new TextDecoder(encoding).decode(bytes);
  const eol = old.includes('\r\n') ? '\r\n' : '\n';
  const text = (/[^\n]$/.test(old) ? eol : '') + lines.map((line) => line + eol).join('');
  const added = Buffer.from(text, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  appendFileSync(file, encoding === 'utf-16be' ? added.swap16() : added, { mode });
}

/** Points at a place without quoting it, since any line may hold a secret. */
export function syntaxError(
  file: string,
  text: string,
  offset: number,
  advice: string,
): CloakroomError {
  return new CloakroomError('invalid_config', `${file}, line ${lineAt(text, offset)}: ${advice}`);
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function readBytes(file: string): Buffer | undefined {
  try {
    return readFileSync(file);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    // A folder named .env is somebody's Python environment.
    if (code === 'ENOENT' || code === 'ENOTDIR' || code === 'EISDIR') return undefined;
    throw new CloakroomError('invalid_config', `Cannot read ${file} (${code}).`, { cause });
  }
}

/** Detects the encoding by the byte-order mark, or by the zero byte of an ASCII first character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
