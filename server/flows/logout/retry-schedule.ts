import { inBackground } from '../../base/background.js';
import { setUnrefTimeout } from '../../base/runtime.js';

export const FIRST_RETRY = 1000;
export const MAX_RETRY = 60_000;

/** Runs a task at growing intervals: on a timer or, on a serverless host, during requests. */
export class RetrySchedule {
  #delay = FIRST_RETRY;
  #dueAt = 0;
  #timer?: NodeJS.Timeout;

  constructor(
    /** Never rejects. */
    private readonly task: () => Promise<void>,
    public hasTimer: boolean,
  ) {
    if (hasTimer) this.#schedule(FIRST_RETRY);
  }

  /** Goes back to the shortest interval. */
  reset(): void {
    if (this.#delay > FIRST_RETRY) this.#schedule(FIRST_RETRY);
  }

  /** Call it during each request to a serverless host. It takes the timer's place. */
  runIfDue(): void {
    this.stopTimer();
    if (Date.now() >= this.#dueAt) this.#run();
  }

  stopTimer(): void {
    this.hasTimer = false;
    clearTimeout(this.#timer);
  }

  #run(): void {
    this.#schedule(Math.min(this.#delay * 2, MAX_RETRY));
    void inBackground(this.task());
  }

  #schedule(delay: number): void {
    this.#delay = delay;
    this.#dueAt = Date.now() + delay;
    clearTimeout(this.#timer);
    if (this.hasTimer) this.#timer = setUnrefTimeout(() => this.#run(), delay);
  }
}
