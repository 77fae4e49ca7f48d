import type Router from '@koa/router';
import { STRINGS_ROUTE, type Translation } from '../../shared/translation.js';
import { textField } from '../http/body.js';
import { directionOf, primaryOf, TRANSLATIONS } from './languages/translations.js';

/** The widget asks for the one language that it shows, so that no build has to carry any. */
export function stringsRoute(router: Router): void {
  router.get(STRINGS_ROUTE, (ctx) => {
    const lang = primaryOf(textField(ctx.query, 'lang') ?? '');
    const strings = TRANSLATIONS.get(lang)?.widget;
    ctx.set({ 'cache-control': 'private, max-age=3600', vary: 'Origin' });
    const attributes = { lang, dir: directionOf(lang) };
    ctx.body = (strings ? { attributes, strings } : {}) satisfies Translation;
  });
}
