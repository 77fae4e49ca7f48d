import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports run one way: a folder may not reach into any layer above its own. */
const LAYERS = [
  ['cli'],
  ['http', 'proxy', 'npr', 'webhooks'],
  ['flows'],
  ['sessions', 'oauth', 'providers'],
];

const forbid = (files, regex, message) => ({
  files: [files],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const layerRules = LAYERS.flatMap((folders, depth) => {
  const above = ['client', ...LAYERS.slice(0, depth).flat()];
  const koa = depth > 1 ? '|^(koa|@koa/)' : '';
  return folders.map((folder) =>
    forbid(
      `server/${folder}/**`,
      `^(\\.\\./)+(${above.join('|')})/${koa}`,
      'Imports run one way: see docs/architecture.md.',
    ),
  );
});

export default defineConfig(
  globalIgnores(['**/dist']),
  js.configs.recommended,
  tseslint.configs.strict,
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  { rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] } },
  {
    files: ['{shared,server,client}/**/*.{ts,tsx}'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/await-thenable': 'error',
    },
  },
  {
    files: ['server/**'],
    ignores: ['server/config/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        {
          object: 'process',
          property: 'env',
          message: 'Only server/config reads the environment.',
        },
      ],
    },
  },
  ...layerRules,
  forbid('shared/**', '^(?!\\./)', 'shared imports nothing.'),
  forbid('client/**', '^node:|/server/', 'The client imports only shared.'),
);
