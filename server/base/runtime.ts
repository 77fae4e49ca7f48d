const { navigator } = globalThis as { navigator?: { userAgent?: string } };

/** workerd is the runtime of Cloudflare Workers. */
export const isWorkerd = navigator?.userAgent === 'Cloudflare-Workers';

export const isBun = 'Bun' in globalThis;

/** A timer that does not keep the process alive. */
export function setUnrefTimeout(callback: () => void, ms: number): NodeJS.Timeout {
  const timer = setTimeout(callback, ms);
  return isWorkerd ? timer : timer.unref();
}
