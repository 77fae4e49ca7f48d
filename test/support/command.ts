import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../dist/server/cli/main.js', import.meta.url));

interface Options {
  cwd?: string;
  /** The child's whole environment, apart from PATH. */
  env?: Record<string, string>;
}

/** Starts a Node program. `exited` resolves once all its output has been read. */
export function startNode(args: string[], { cwd, env }: Options = {}) {
  const child = spawn(process.execPath, args, { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exited = once(child, 'close').then(([code]) => ({ code: code as number, ...output }));

  /** The first match on standard output. Rejects if the program ends without one. */
  function printed(pattern: RegExp) {
    return new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout);
        if (!match) return;
        child.stdout.off('data', look);
        resolve(match);
      };
      child.stdout.on('data', look);
      look();
      exited.then(({ code, stderr }) => reject(new Error(`Exited with ${code}: ${stderr}`)));
    });
  }

  function stop(signal: NodeJS.Signals = 'SIGTERM') {
    child.kill(signal);
    return exited;
  }
  return { child, output, exited, printed, stop };
}

/** Runs the built command to its end. */
export function runCommand(args: string[], options?: Options) {
  return startNode([MAIN, ...args], options).exited;
}

/** Starts the built `serve`, and resolves once it listens. The caller stops it. */
export async function startServe(args: string[], options?: Options) {
  const program = startNode([MAIN, 'serve', ...args], options);
  const [, url] = await program.printed(/listening on (\S+)\s/);
  return { ...program, url: url as string };
}

/** A temporary folder holding these files. An object is written as JSON. */
export function makeFolder(files: Record<string, string | Uint8Array | object> = {}) {
  const path = mkdtempSync(join(tmpdir(), 'cloakroom-'));
  for (const [name, content] of Object.entries(files)) {
    const raw = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), raw ? content : JSON.stringify(content, null, 2));
  }
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}

/** Below the ports that the system hands out, so that no other test's server takes one meanwhile. */
let lastPort = randomInt(12_000, 30_000);

/** For a program that must know its address before it listens. Otherwise listen on 0. */
export async function freePort(): Promise<number> {
  const port = ++lastPort;
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await once(server.close(), 'close');
  return port;
}
