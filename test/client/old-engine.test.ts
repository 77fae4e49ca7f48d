import { readFileSync } from 'node:fs';
import { parse } from 'acorn';
import { expect, test } from 'vitest';
import { apisTooNew, cssTooNew } from './old-engine.js';

const tv = readFileSync('dist/tv.js', 'utf8');

test('tv.js has no syntax newer than ES2015, unlike sdk.js', () => {
  expect(() => parse(tv, { ecmaVersion: 2015 })).not.toThrow();
  expect(() => parse(readFileSync('dist/sdk.js', 'utf8'), { ecmaVersion: 2015 })).toThrow();
});

test('tv.js uses no API newer than Chromium 53, except where it checks first', () => {
  const planted = `Object.entries({}); 'a'.padStart(2); document.body.append(''); new AbortController();
    Promise.resolve().finally(); queueMicrotask(() => {}); document.querySelectorAll('a').forEach(() => {});`;

  expect(apisTooNew('client/script/tv.ts', planted)).toEqual({
    // Each of these is skipped where the browser lacks it, as the Chromium 64 tests confirm.
    'device.ts': ['aborted'],
    'fetch.ts': ['signal', 'reason'],
    'tabs.ts': ['BroadcastChannel', 'postMessage'],
    'widget/view.ts': ['ResizeObserver', 'observe', 'disconnect'],
    // And these show that the check can fail.
    'extra.ts': ['entries', 'padStart', 'append', 'AbortController', 'finally', 'queueMicrotask'],
  });
});

test('tv.js uses no CSS property newer than Chromium 53', () => {
  expect(cssTooNew(`${tv}"display:flex;gap:1em;aspect-ratio:1"`)).toEqual(['gap', 'aspect-ratio']);
});
