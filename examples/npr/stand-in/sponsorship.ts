import type Router from '@koa/router';
import { ensure, operation, readJson, readParams } from './http.js';
import type { State } from './state.js';

export const ADS_PATH = '/v2/ads';

export const vast = (content: string): string =>
  `<?xml version="1.0" encoding="UTF-8"?><VAST version="1.0">${content}</VAST>`;

export function sponsorshipRoutes(router: Router, state: State): void {
  router.get(
    ADS_PATH,
    operation(state, undefined, (ctx, account) => {
      const { forceResult, adCount = '1' } = readParams(ctx.querystring, [
        'forceResult',
        'adCount',
      ]);
      ensure(/^[1-5]$/.test(adCount), 400, 'adCount must be > 0 & < 6');
      // Unless forced, the first call only makes NPR start to fetch the ads.
      const ready = account.adsReady || forceResult === 'true';
      account.adsReady = true;
      ctx.status = ready ? 200 : 202;
      if (!ready) return '';
      ctx.type = 'application/xml';
      return vast(Array.from({ length: Number(adCount) }, (_, index) => ad(index + 1)).join(''));
    }),
  );

  router.post(
    ADS_PATH,
    operation(state, undefined, (ctx) => {
      const { items } = Object(readJson(ctx)) as Record<string, unknown>;
      const valid = Array.isArray(items) && items.every((item) => item?.attributes?.adId);
      ensure(valid, 400, 'Each item needs an adId');
      ctx.status = 204;
      return null;
    }),
  );
}

function ad(id: number): string {
  return `<Ad id="${id}"><InLine><AdTitle>Imaginary Umbrellas</AdTitle></InLine></Ad>`;
}
