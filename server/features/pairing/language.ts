import { directionOf, primaryOf } from '../../http/language-tags.js';
import type { PairingConfig, PhoneStrings } from './config.js';
import { ENGLISH, TRANSLATIONS } from './strings.js';

export interface Language {
  tag: string;
  dir: 'ltr' | 'rtl';
  strings: PhoneStrings;
}

/** Gives the first of the `wanted` languages that we or the operator have words for, or English. */
export function languageChooser(
  configured: PairingConfig['strings'],
): (wanted: string[]) => Language {
  const own = new Map(
    Object.entries(configured).map(([tag, strings]) => [tag.toLowerCase(), strings]),
  );
  const builtIn = new Map(Object.entries(TRANSLATIONS));
  const isKnown = (tag: string): boolean => tag === 'en' || own.has(tag) || builtIn.has(tag);
  return (wanted) => {
    const tags = wanted.flatMap((tag) => [tag.toLowerCase(), primaryOf(tag)]);
    const tag = tags.find(isKnown) ?? 'en';
    const primary = primaryOf(tag);
    const layers = [builtIn.get(primary) ?? own.get('en'), own.get(primary), own.get(tag)];
    const given = layers.flatMap((layer) => Object.entries(layer ?? {}));
    const strings = {
      ...ENGLISH,
      ...Object.fromEntries(given.filter(([, text]) => text !== undefined)),
    };
    return { tag, dir: directionOf(tag), strings };
  };
}
