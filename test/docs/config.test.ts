import { expect, test } from 'vitest';
import { z } from 'zod';
import { parseJson } from '../../server/config/json.js';
import { parseConfig } from '../../server/config/parse.js';
import { configSchema } from '../../server/config/schema.js';
import { expand } from '../../server/config/variables.js';
import { CONFIG } from '../cli/fixtures.js';
import { blocksIn } from './markdown.js';

/** Keys that a provider has and that no request or reply does. */
const PROVIDER_KEYS = /^(preset|settings|issuer|endpoints|dialect|params|dpop|exposeToken)$/;

/** A block may be a whole config, some of its keys, or some of a provider's. Or none of these. */
function problemsOf(code: string): string[] {
  const problems: string[] = [];
  const text = /^\s*"/.test(code) ? `{${code}}` : code;
  const block = Object(
    parseJson('The block', text, (path) => problems.push(`${path} is repeated`)),
  );
  const keys = Object.keys(block);
  const isConfig = keys.some((key) => key in configSchema.shape);
  if (!isConfig && !keys.some((key) => PROVIDER_KEYS.test(key))) return problems;

  const config = { ...CONFIG, ...(isConfig ? block : { providers: { main: block } }) };
  // The host of a fragment's cookieDomain, like a variable's value, is the reader's to choose.
  const unknown = block.publicUrl ? [] : ['session.cookieDomain'];
  expand(config, {}, (path) => unknown.push(z.core.toDotPath(path)));
  const whole = ['publicUrl', 'secrets', 'providers'].every((key) => key in block);
  const leftOut = block.providers ? /: is required/ : /: (is required|names no provider)/;
  try {
    parseConfig(config);
  } catch (error) {
    problems.push(...(error as Error).message.split('\n  ').slice(1));
  }
  return problems
    .filter(
      (line) => !unknown.some((path) => line.startsWith(`${path}: `) && !/is not a/.test(line)),
    )
    .filter((line) => whole || !leftOut.test(line));
}

test.each(blocksIn('json', 'jsonc'))('the JSON at $place is valid', ({ code }) => {
  expect(problemsOf(code)).toEqual([]);
});

test.each([
  '{ "store": "disk" }',
  '"session": { "samesite": "${MODE}" }',
  '{ "preset": "github", "scope": ["repo"] }',
  '{ "publicUrl": "https://a.example", "secrets": ["${S}"], "providers": { "a": {} } }',
])('a page that showed %s would fail', (code) => {
  expect(problemsOf(code)).not.toEqual([]);
});
