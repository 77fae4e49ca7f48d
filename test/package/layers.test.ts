import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';

const eslint = new ESLint({
  overrideConfig: tseslint.configs.disableTypeChecked,
  ruleFilter: ({ ruleId }) => ruleId.includes('no-restricted'),
});

async function errorsIn(file: string, code: string) {
  const [{ messages }] = await eslint.lintText(code, { filePath: `server/${file}` });
  return messages.map(({ message }) => message).join();
}

test.each([
  ['flows/access/access.ts', "import '../../features/binding/check.js'", 'import a feature'],
  ['routes/app.ts', "import type { A } from '../features/npr/routes.js'", 'import a feature'],
  ['routes/app.ts', "await import('../features/npr/routes.js')", 'import a feature'],
  ['http/cookies.ts', "type A = import('../features/npr/routes.js').A", 'import a feature'],
  ['hosts/router.ts', "export * from '../features/pairing/config.js'", 'import a feature'],
  ['config/load.ts', "import '../features/pairing/config.js'", 'import a feature'],
  ['bff.ts', "import './features/binding/check.js'", 'import a feature'],
  ['config/schema.ts', "import '../features/pairing/routes.js'", "only a feature's config.ts"],
  ['features/npr/routes.ts', "import '../pairing/config.js'", 'imports no other'],
  ['features/npr/routes.ts', "import '../../hosts/router.js'", 'one way'],
  ['features/npr/config.ts', "import './routes.js'", 'must not load the rest'],
  ['sessions/sessions.ts', "import '../flows/context.js'", 'one way'],
  ['proxy/call.ts', "import 'koa'", 'Koa is for'],
  ['flows/access/decision.ts', 'async function decide() {}', 'no I/O'],
  ['flows/access/rules.ts', 'Date.now()', "'Date'"],
])('the linter refuses, in %s: %s', async (file, code, message) => {
  expect(await errorsIn(file, code)).toContain(message);
});

test.each([
  ['assemble-routes.ts', "await import('./features/npr/routes.js')"],
  ['config/schema.ts', "import '../features/pairing/config.js'"],
  ['features/npr/routes.ts', "import '../../routes/middleware.js'"],
])('the linter accepts, in %s: %s', async (file, code) => {
  expect(await errorsIn(file, code)).toBe('');
});
