/** Everything that the widget says. */
export const STRINGS = {
  title: 'Sign in',
  loading: 'Getting a code…',
  visit: 'On your phone or computer, go to',
  enter: 'Then enter this code',
  scan: 'Or scan with your phone',
  warning: 'Only approve a code that you see on your own screen.',
  expiresIn: 'Code expires in {time}',
  reconnecting: 'Connection lost. Reconnecting…',
  approved: 'You’re signed in',
  approvedHint: 'Welcome, {name}.',
  denied: 'Sign-in was declined',
  deniedHint: 'If that was a mistake, get a new code.',
  expired: 'The code has expired',
  expiredHint: 'Get a new one to carry on.',
  failed: 'Something went wrong',
  failedHint: 'Check the connection, then try again. ({code})',
  idle: 'You’re not signed in',
  idleHint: 'Use your phone or computer to sign in here.',
  start: 'Sign in',
  newCode: 'Get a new code',
  retry: 'Try again',
  cancel: 'Cancel',
};

export type DeviceWidgetStrings = typeof STRINGS;

/** Fills the one placeholder that a string may have. */
export const fill = (text: string, value: string): string => text.replace(/\{\w+\}/, () => value);

export function formatTime(seconds: number): string {
  const whole = Math.max(0, Math.ceil(seconds));
  return `${Math.floor(whole / 60)}:${`0${whole % 60}`.slice(-2)}`;
}
