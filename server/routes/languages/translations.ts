import type { PhoneStrings } from '../../features/pairing/config.js';
import { ar } from './ar.js';
import { de } from './de.js';
import { es } from './es.js';
import { fr } from './fr.js';
import { ja } from './ja.js';
import { pt } from './pt.js';

const RIGHT_TO_LEFT = ['ar', 'ckb', 'dv', 'fa', 'he', 'ps', 'sd', 'ug', 'ur', 'yi'];

export const TRANSLATIONS = new Map<
  string,
  { widget: Record<string, string>; phone: PhoneStrings }
>(Object.entries({ ar, de, es, fr, ja, pt }));

/** The language of a tag, without its region: `pt` for `pt-BR`. */
export function primaryOf(tag: string): string {
  return tag.toLowerCase().replace(/[-_].*/s, '');
}

export function directionOf(tag: string): 'ltr' | 'rtl' {
  return RIGHT_TO_LEFT.includes(primaryOf(tag)) ? 'rtl' : 'ltr';
}
