import type { Store } from '../../config/extensions.js';

type Value = string | undefined;

/**
 * Gathers the reads of one turn of the event loop into one. The batch starts after every
 * request in it has arrived, so no request gets a value that is older than itself.
 */
export function batchReads(
  getMany: NonNullable<Store['getMany']>,
): (key: string) => Promise<Value> {
  let next: { keys: string[]; values: Promise<Value[]> } | undefined;

  function startBatch(): NonNullable<typeof next> {
    const keys: string[] = [];
    const values = new Promise((resolve) => setImmediate(resolve)).then(() => {
      next = undefined;
      return getMany(keys);
    });
    return { keys, values };
  }

  return (key) => {
    next ??= startBatch();
    const index = next.keys.push(key) - 1;
    return next.values.then((values) => values[index]);
  };
}
