/** Rejects with `timeoutError` after `ms`. The work itself goes on, and may still take effect. */
export function withDeadline<T>(
  work: PromiseLike<T>,
  ms: number,
  timeoutError = (): Error => new Error(`no answer within ${ms} ms`),
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(timeoutError()), ms);
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
