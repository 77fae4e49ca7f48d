import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { freePort, makeFolder } from './command.js';

/** Whether a program is on PATH. In CI a missing one is an error, so that no test is skipped. */
export function isInstalled(program: string) {
  if (!spawnSync(program, ['-v']).error) return true;
  if (process.env.CI) throw new Error(`${program} is not installed, and CI may skip no test.`);
  console.warn(`${program} is not installed: the tests that need it are skipped.`);
  return false;
}

/** A real redis-server on a free port, whose data survives `stop` and `start`. */
export async function startRedis(...extraArgs: string[]) {
  const port = await freePort();
  const folder = makeFolder();
  const settings = { port, bind: '127.0.0.1', dir: folder.path, save: '', appendonly: 'yes' };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  let child: ChildProcess;

  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    start() {
      child = spawn('redis-server', [...extraArgs, ...args], { stdio: ['ignore', 'pipe', 'pipe'] });
      let output = '';
      return new Promise<void>((resolve, reject) => {
        child.stdout?.on('data', (text) => {
          if (/Ready to accept|Sentinel ID/.test((output += text))) resolve();
        });
        child.on('error', reject).on('exit', () => reject(new Error(`Redis exited: ${output}`)));
      });
    },
    async stop() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    /** Freezes it: connections stay open, and nothing is answered. */
    pause: () => void child.kill('SIGSTOP'),
    resume: () => void child.kill('SIGCONT'),
    async close() {
      await redis.stop();
      folder.remove();
    },
  };
  await redis.start();
  return redis;
}
