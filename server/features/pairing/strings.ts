import type { PhoneStrings } from './config.js';

/** The phone's pages. The widget has its own English, in `client/widget/strings.ts`. */
export const ENGLISH: PhoneStrings = {
  enterTitle: 'Sign in on your TV',
  enterHint: 'Enter the code that is shown on its screen.',
  codeLabel: 'Code',
  warning:
    'Only go on if this code is on a screen in front of you. If someone sent it to you, they would get into your account.',
  continue: 'Continue',
  inspect: 'See which device is asking',
  confirmTitle: 'Sign in on another device?',
  confirmHint: 'Check that its screen shows the same code.',
  deviceLabel: 'Device',
  unknownDevice: 'Unknown device',
  approve: 'Yes, continue',
  decline: 'No, decline',
  wrongCode: 'That code is wrong, has expired or was already used. Check the screen.',
  tooManyGuesses: 'There have been too many wrong codes. Wait a minute, then try again.',
  staleForm: 'Enter the code again here. This page needs cookies to be allowed.',
  approved: 'Your device is signing in',
  approvedHint: 'It will be ready in a moment. You can close this page.',
  denied: 'Sign-in was declined',
  deniedHint: 'The device was not signed in, and its code no longer works.',
  expired: 'The code has expired',
  expiredHint: 'Get a new one on the device, then try again.',
  notAllowed: 'This account cannot sign in here',
  notAllowedHint: 'To use another account, get a new code on the device.',
  failed: 'Something went wrong',
  failedHint: 'The device was not signed in. ({code})',
  retry: 'Try again',
  anotherCode: 'Enter another code',
};
