import type { Config } from '../../config/schema.js';
import type { Policy } from '../../flows/access/policies.js';
import { foldCase, variantsOf } from '../../http/path-variants.js';
import { isUnder, pathOf } from '../../http/paths.js';
import { aliasesOf } from './page-aliases.js';

/** One entry of `protect`. */
interface Rule {
  /** With no final slash, so the whole site's is empty. */
  prefix: string;
  folded: string;
  isOpen: boolean;
  policy?: Policy;
}

/** Says what `protect` demands for a request's path, however that is spelled. */
export class ProtectedPaths {
  /** The longest first. */
  readonly #rules: Rule[];

  constructor(
    protect: Config['protect'],
    private readonly subPath: string,
  ) {
    this.#rules = Object.entries(protect)
      .map(([key, allow]) => {
        const prefix = key.replace(/\/$/, '');
        const policy =
          typeof allow === 'boolean' ? undefined : { allow, setting: `protect["${key}"]` };
        return { prefix, folded: foldCase(prefix), isOpen: allow === false, policy };
      })
      .sort((a, b) => b.prefix.length - a.prefix.length);
  }

  get isEmpty(): boolean {
    return this.#rules.length === 0;
  }

  /**
   * For a request that has all of these addresses. `undefined` if it is open to all. An empty list
   * asks only for a sign-in.
   */
  policiesFor(...urls: string[]): Policy[] | undefined {
    if (this.isEmpty) return undefined;
    const rules = urls.flatMap(
      (url) => variantsOf(pathOf(url))?.flatMap((path) => this.#rulesFor(path)) ?? this.#rules,
    );
    const applying = [...new Set(rules)].filter(({ isOpen }) => !isOpen);
    return applying.length > 0 ? applying.flatMap(({ policy }) => policy ?? []) : undefined;
  }

  /** Whether one address demands anything that someone let in at the other has not shown. */
  asksMore(url: string, other: string): boolean {
    const [asked, shown] = [this.policiesFor(url), this.policiesFor(other)];
    return asked !== undefined && (!shown || asked.some((policy) => !shown.includes(policy)));
  }

  /** Whatever stands in front may have taken publicUrl's sub-path off, or not. */
  #rulesFor(variant: string): Rule[] {
    const { subPath } = this;
    const path = variant.replace(/\/$/, '');
    const whole = this.#rulesForPages(path);
    if (!subPath || !isUnder(foldCase(path), foldCase(subPath))) return whole;
    const below = this.#rulesForPages(path.slice(subPath.length));
    // The rule for "/" takes in the sub-path itself, and so would undo every `false`.
    const isOpened =
      isUnder(path, subPath) && below.length > 0 && below.every(({ isOpen }) => isOpen);
    return [...below, ...whole.filter(({ prefix }) => !isOpened || prefix !== '')];
  }

  /** A path that `protect` names in full has its own rule, whichever pages it may reveal. */
  #rulesForPages(path: string): Rule[] {
    const isNamed = this.#rules.some(({ prefix }) => prefix === path);
    return [path, ...(isNamed ? [] : aliasesOf(path))].flatMap((page) => this.#nearest(page));
  }

  /** The rule with the longest prefix for a server that minds case, and for one that does not. */
  #nearest(path: string): Rule[] {
    const rules = this.#rules;
    const folded = foldCase(path);
    const exact = rules.find(({ prefix, isOpen }) => covers(prefix, path, isOpen));
    const loose = rules.find((rule) => covers(rule.folded, folded, rule.isOpen));
    // Entries that differ only in case, or in a final slash, all apply.
    return rules.filter((rule) => rule === exact || rule.folded === loose?.folded);
  }
}

/** A folder's address serves its index, so protecting that file protects it. Opening does not open it. */
function covers(prefix: string, path: string, isOpen: boolean): boolean {
  return isUnder(path, prefix) || (!isOpen && prefix === `${path}/index.html`);
}
