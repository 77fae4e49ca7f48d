import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

test('each test that the security page quotes is in the file that it links to', () => {
  const links = [
    ...readFileSync('docs/security.md', 'utf8').matchAll(/\[([^\]]+)\]\(\.\.\/(test\/[^)]+)\)/g),
  ];
  const missing = links.filter(
    ([, words, file]) => !readFileSync(file, 'utf8').toLowerCase().includes(words.toLowerCase()),
  );
  expect(links.length).toBeGreaterThan(30);
  expect(missing.map(([link]) => link)).toEqual([]);
});
