/** One line of `check`'s report. Only `fail` changes the exit code. */
export interface CheckResult {
  level: 'ok' | 'note' | 'warn' | 'fail';
  text: string;
  hint?: string;
}

export const ok = (text: string): CheckResult => ({ level: 'ok', text });
export const note = (text: string, hint?: string): CheckResult => ({ level: 'note', text, hint });
export const warn = (text: string, hint?: string): CheckResult => ({ level: 'warn', text, hint });
export const fail = (text: string, hint?: string): CheckResult => ({ level: 'fail', text, hint });
