const RIGHT_TO_LEFT = ['ar', 'ckb', 'dv', 'fa', 'he', 'ps', 'sd', 'ug', 'ur', 'yi'];

/** The language of a tag, without its region: `pt` for `pt-BR`. */
export function primaryOf(tag: string): string {
  return tag.toLowerCase().replace(/[-_].*/s, '');
}

export function directionOf(tag: string): 'ltr' | 'rtl' {
  return RIGHT_TO_LEFT.includes(primaryOf(tag)) ? 'rtl' : 'ltr';
}
