import { onTestFinished, vi } from 'vitest';
import { makeFolder } from '../support/command.js';

/** A valid config whose provider is never called. */
export const CONFIG = {
  publicUrl: 'http://127.0.0.1:3000',
  secrets: ['a secret of thirty-two characters'],
  providers: { main: { issuer: 'http://127.0.0.1:1', clientId: 'app', clientSecret: 'shh' } },
  store: 'memory',
};

/** A folder that lasts for the current test. */
export function testFolder(files?: Parameters<typeof makeFolder>[0]) {
  const { path, remove } = makeFolder(files);
  onTestFinished(remove);
  return path;
}

/** Runs a command in this process, which is quicker than starting one. */
export async function capture(command: (args: string[]) => unknown, args: string[]) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  let error: Error | undefined;
  try {
    await command(args);
  } catch (thrown) {
    error = thrown as Error;
  }
  const stdout = log.mock.calls.join('\n');
  log.mockRestore();
  return { stdout, error };
}
