import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll } from 'vitest';
import { freePort, makeFolder } from '../../support/command.js';
import { listen } from '../../support/listen.js';
import { PATH_WITH_NODE_24, QUIET_WRANGLER } from '../support/node.js';
import { startProgram } from '../support/program.js';

const MADE =
  /\/(node_modules|build|\.next|\.svelte-kit|\.wrangler|\.cloakroom|\.env|\w+\.db(-\w+)?)$/;
const DENO_FOLDER = resolve(`test/interop/runtimes/node_modules/@deno/linux-${process.arch}-glibc`);
/** All that an example's programs are given: no secret, and not vitest's NODE_ENV. */
const ENV = {
  PATH: [DENO_FOLDER, process.env.PATH].join(delimiter),
  HOME: process.env.HOME,
  NO_COLOR: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  DO_NOT_TRACK: '1',
  npm_config_update_notifier: 'false',
};

async function npm(cwd: string, args: string[], env: NodeJS.ProcessEnv = ENV) {
  return promisify(execFile)('npm', args, { cwd, env }).catch(({ message, stdout }) => {
    throw new Error(`${message}\n${stdout}`);
  });
}

/** Call once, at the top of a test file. Each example is installed when it is first asked for. */
export function useExamples() {
  const { path: root, remove } = makeFolder();
  afterAll(remove);
  for (const file of ['install.js', 'with-provider.js']) {
    symlinkSync(resolve('examples', file), join(root, file));
  }
  const installed = new Map<string, ReturnType<typeof install>>();

  async function install(name: string) {
    const cwd = join(root, name);
    cpSync(`examples/${name}`, cwd, { recursive: true, filter: (path) => !MADE.test(path) });
    const own = name === 'workers' && {
      ...QUIET_WRANGLER,
      PATH: PATH_WITH_NODE_24,
      XDG_CONFIG_HOME: root,
    };
    await npm(cwd, ['run', 'predev'], { ...process.env, NODE_ENV: '', ...own });

    function add(file: string, text: string) {
      mkdirSync(dirname(join(cwd, file)), { recursive: true });
      writeFileSync(join(cwd, file), text);
    }

    return {
      add,
      edit: (file: string, from: string | RegExp, to: string) =>
        add(file, readFileSync(join(cwd, file), 'utf8').replace(from, to)),
      build: () => npm(cwd, ['run', 'build', '--if-present'], { ...ENV, ...own }),

      async start(script: string, settings: Record<string, string> = {}) {
        // `next dev` asks the registry for its latest version, and cannot be told not to.
        const registry = await listen((_, res) => res.writeHead(404).end());
        const env = {
          ...ENV,
          ...own,
          npm_config_registry: registry.url,
          PORT: `${await freePort()}`,
          ...settings,
        };
        // Leaves out `predev`, which has been run.
        const program = startProgram('npm', ['run', '--ignore-scripts', script], { cwd, env });
        await program.listening(Number(env.PORT));
        return { ...program, stop: () => program.stop().then(registry.close) };
      },
    };
  }

  return (name: string) => {
    if (!installed.has(name)) installed.set(name, install(name));
    return installed.get(name);
  };
}
