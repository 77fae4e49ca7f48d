type Method = (...args: never[]) => Promise<unknown>;

/** Returns the methods of an object that is created only when a method is first called. */
export function lazyMethods<T extends Record<keyof T, Method>>(
  make: () => Promise<T>,
): <Name extends keyof T>(name: Name) => T[Name] {
  let made: Promise<T> | undefined;
  return <Name extends keyof T>(name: Name) => {
    const method: Method = async (...args) => (await (made ??= make()))[name](...args);
    return method as T[Name];
  };
}
