#!/usr/bin/env node
import { createRequire } from 'node:module';
import { CloakroomError } from '../../shared/errors.js';
import { CommandError, HELP, UsageError } from './usage.js';

// Loaded on demand, so that --help and --version answer at once.
const COMMANDS: Record<string, (args: string[]) => Promise<void>> = {
  dev: async (args) => (await import('./dev.js')).dev(args),
  init: async (args) => (await import('./init.js')).init(args),
  check: async (args) => (await import('./check.js')).check(args),
  serve: async (args) => (await import('./serve.js')).serve(args),
  sessions: async (args) => (await import('./sessions.js')).sessions(args),
};

async function run(argv: string[]): Promise<void> {
  const [name, ...args] = argv;
  if (name === 'help' || argv.includes('--help') || argv.includes('-h')) {
    console.log(HELP);
  } else if (argv.includes('--version') || argv.includes('-v')) {
    console.log(createRequire(import.meta.url)('cloakroom-bff/package.json').version);
  } else if (name && Object.hasOwn(COMMANDS, name)) {
    await COMMANDS[name]?.(args);
  } else {
    const problem = name ? `"${name}" is not a command.` : 'No command was given.';
    throw new UsageError(`${problem} The commands are ${Object.keys(COMMANDS).join(', ')}.`);
  }
}

function isUsageError(error: unknown): error is Error {
  const { code } = error as NodeJS.ErrnoException;
  return error instanceof UsageError || String(code).startsWith('ERR_PARSE_ARGS_');
}

/** Such as a file that cannot be written. Node's message names the file and the reason. */
function isSystemError(error: unknown): error is Error {
  return error instanceof Error && 'syscall' in error;
}

try {
  await run(process.argv.slice(2));
} catch (error) {
  if (isUsageError(error)) {
    console.error(`${error.message}\nRun "cloakroom-bff --help" for usage.`);
    process.exitCode = 2;
  } else if (
    error instanceof CommandError ||
    error instanceof CloakroomError ||
    isSystemError(error)
  ) {
    console.error(error.message);
    process.exitCode = 1;
  } else {
    throw error;
  }
}
