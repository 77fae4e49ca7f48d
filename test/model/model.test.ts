import { expect, test } from 'vitest';
import { startNode } from '../support/command.js';

// In a process of its own, since the search takes over the clock. `npm run model` goes on for longer.
test('every door agrees with the model of access', { timeout: 180_000 }, async () => {
  const args = [
    '--import',
    'tsx',
    'test/model/run.ts',
    '--dist',
    'dist',
    '--seed',
    '1',
    '--runs',
    '25',
  ];
  const { code, stdout, stderr } = await startNode(args).exited;
  expect(stdout + stderr).toContain('25 passed, 0 failed');
  expect(code).toBe(0);
});
