/** Timers take no more than a signed 32-bit count of milliseconds. */
const MAX_SECONDS = 2_000_000;

export const TIMEOUT_REQUIREMENT = `must be a positive number, up to ${MAX_SECONDS}`;

export function isTimeout(seconds: unknown): boolean {
  return typeof seconds === 'number' && seconds > 0 && seconds <= MAX_SECONDS;
}
