/** One line of `check`'s report. Only `fail` changes the exit code. */
export interface Finding {
  level: 'ok' | 'note' | 'warn' | 'fail';
  text: string;
  cure?: string;
}

export const ok = (text: string): Finding => ({ level: 'ok', text });
export const note = (text: string, cure?: string): Finding => ({ level: 'note', text, cure });
export const warn = (text: string, cure?: string): Finding => ({ level: 'warn', text, cure });
export const fail = (text: string, cure?: string): Finding => ({ level: 'fail', text, cure });
