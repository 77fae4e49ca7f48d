import type { Config } from '../config/schema.js';
import type { Demand } from '../flows/admission.js';
import { isUnder, pathOf } from '../http/paths.js';
import { foldCase, readingsOf } from '../http/readings.js';

/** Says what `protect` demands for a request's path, however that is spelled. */
export class ProtectedPaths {
  /** The longest first. */
  readonly #prefixes: { prefix: string; lower: string; demand?: Demand }[];

  constructor(
    protect: Config['protect'],
    private readonly subPath: string,
  ) {
    this.#prefixes = Object.entries(protect)
      .map(([key, allow]) => {
        const prefix = key.replace(/\/$/, '');
        const demand =
          typeof allow === 'boolean' ? undefined : { allow, setting: `protect["${key}"]` };
        return { prefix, lower: prefix.toLowerCase(), demand };
      })
      .sort((a, b) => b.prefix.length - a.prefix.length);
  }

  /** `undefined` for a path that is open to all. An empty list asks only for a sign-in. */
  demandsFor(url: string): Demand[] | undefined {
    const all = this.#prefixes;
    if (all.length === 0) return undefined;
    const matches = readingsOf(pathOf(url))
      ?.flatMap((path) => this.#belowSite(path))
      .flatMap((path) => [
        all.find(({ prefix }) => isUnder(path, prefix)) ?? [],
        all.find(({ lower }) => isUnder(foldCase(path), lower)) ?? [],
      ])
      .flat();
    const applying = [...new Set(matches ?? all)];
    return applying.length > 0 ? applying.flatMap(({ demand }) => demand ?? []) : undefined;
  }

  /** Whether one address demands anything that someone let in at the other has not shown. */
  asksMore(url: string, other: string): boolean {
    const [asked, shown] = [this.demandsFor(url), this.demandsFor(other)];
    return asked !== undefined && (!shown || asked.some((demand) => !shown.includes(demand)));
  }

  /** Whatever stands in front may have taken publicUrl's sub-path off, or not. */
  #belowSite(path: string): string[] {
    const { subPath } = this;
    const has = subPath && isUnder(foldCase(path), subPath.toLowerCase());
    // A folder's address serves its index.
    return (has ? [path, path.slice(subPath.length)] : [path]).map(
      (below) => `${below.replace(/\/$/, '')}/index.html`,
    );
  }
}
