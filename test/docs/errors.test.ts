import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

test('every error code has a row in the manual', () => {
  const codes = [...readFileSync('shared/errors.ts', 'utf8').matchAll(/\| '(\w+)'/g)].map(
    ([, code]) => code,
  );
  const manual = readFileSync('docs/http.md', 'utf8') + readFileSync('docs/sdk.md', 'utf8');
  expect(codes.length).toBeGreaterThan(20);
  expect(codes.filter((code) => !manual.includes(`\n| \`${code}\``))).toEqual([]);
});
