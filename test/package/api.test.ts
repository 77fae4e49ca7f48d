import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { describeApi } from './describe-api.js';

test('the public API is as recorded (after a deliberate change: npm run update:api)', async () => {
  const entries = Object.entries(manifest.exports).flatMap(([path, target]) =>
    typeof target === 'string' ? [] : [[manifest.name + path.slice(1), resolve(target.types)]],
  );
  await expect(describeApi(Object.fromEntries(entries))).toMatchFileSnapshot('api.txt');
});

test('every file that package.json points to is built', () => {
  const targets = Object.values({ ...manifest.exports, ...manifest.bin }).flatMap((target) =>
    typeof target === 'string' ? target : Object.values(target),
  );
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
});
