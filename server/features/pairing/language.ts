import { directionOf, primaryOf, TRANSLATIONS } from '../../routes/languages/translations.js';
import type { PairingConfig, PhoneStrings } from './config.js';
import { ENGLISH } from './strings.js';

export interface Language {
  tag: string;
  dir: 'ltr' | 'rtl';
  say: PhoneStrings;
}

/** Gives the first of the `wanted` languages that we or the operator have words for, or English. */
export function languageChooser(
  configured: PairingConfig['strings'],
): (wanted: string[]) => Language {
  const own = new Map(
    Object.entries(configured).map(([tag, strings]) => [tag.toLowerCase(), strings]),
  );
  const isKnown = (tag: string): boolean => tag === 'en' || own.has(tag) || TRANSLATIONS.has(tag);
  return (wanted) => {
    const tags = wanted.flatMap((tag) => [tag.toLowerCase(), primaryOf(tag)]);
    const tag = tags.find(isKnown) ?? 'en';
    const primary = primaryOf(tag);
    const layers = [
      TRANSLATIONS.get(primary)?.phone ?? own.get('en'),
      own.get(primary),
      own.get(tag),
    ];
    const given = layers.flatMap((layer) => Object.entries(layer ?? {}));
    const say = {
      ...ENGLISH,
      ...Object.fromEntries(given.filter(([, text]) => text !== undefined)),
    };
    return { tag, dir: directionOf(tag), say };
  };
}
