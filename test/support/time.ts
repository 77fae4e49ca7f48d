import { onTestFinished, vi } from 'vitest';

/** Moves the date forward for the rest of the test. It keeps ticking, and timers stay real. */
export function advanceClock(seconds: number) {
  if (!vi.isMockFunction(Date.now)) {
    const spy = vi.spyOn(Date, 'now');
    onTestFinished(() => spy.mockRestore());
  }
  const now = vi.mocked(Date.now);
  const before = now.getMockImplementation() ?? realNow;
  now.mockImplementation(() => before() + seconds * 1000);
}

const realNow = Date.now;

/** Waits until an assertion holds. */
export function eventually(assertion: () => unknown) {
  return vi.waitFor(assertion, { timeout: 30_000, interval: 20 });
}

/** A promise that the test resolves: `await gate.opened`, and elsewhere `gate.open()`. */
export function createGate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

interface Interceptable {
  intercept(
    endpoint: string,
    handler: (call: { proceed(): unknown }) => Promise<never>,
  ): () => void;
}

/** Has the provider act on the next call to an endpoint, but keep its reply until `release`. */
export function holdReply(provider: Interceptable, endpoint = 'token') {
  const [arrived, released] = [createGate(), createGate()];
  const stop = provider.intercept(endpoint, async ({ proceed }) => {
    stop();
    const reply = await proceed();
    arrived.open();
    await released.opened;
    return reply as never;
  });
  return { arrived: arrived.opened, release: released.open };
}
