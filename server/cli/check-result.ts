/** One line of `check`'s report. Only `fail` changes the exit code. */
export interface CheckResult {
  level: 'ok' | 'note' | 'warn' | 'fail';
  text: string;
  cure?: string;
}

export const ok = (text: string): CheckResult => ({ level: 'ok', text });
export const note = (text: string, cure?: string): CheckResult => ({ level: 'note', text, cure });
export const warn = (text: string, cure?: string): CheckResult => ({ level: 'warn', text, cure });
export const fail = (text: string, cure?: string): CheckResult => ({ level: 'fail', text, cure });
