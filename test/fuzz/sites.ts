import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { makeFolder, startNode } from '../support/command.js';
import { listen } from '../support/listen.js';
import { startScriptedProvider } from '../support/scripted-provider.js';
import { Visitor } from '../support/visitor.js';
import { PUBLIC_URL } from './cases.js';

export const KINDS = ['serve/memory', 'serve/cookie', 'embedded/slow', 'embedded/cookie'];

const PROBE = pathToFileURL(join(import.meta.dirname, 'probe.js')).href;
/** Only a process that has hung misses this. */
const DEADLINE = 20_000;

/** An API that is slow, endless, large or broken, by the last segment of the path. */
async function startApi() {
  const api = await listen((req, res) => {
    const name = /\w*$/.exec(req.url.slice(-10))[0];
    if (name === 'slow') return void setTimeout(() => res.end('Late'), 15);
    if (name === 'large') return void res.end(Buffer.alloc(300_000));
    if (name === 'cut') return void res.write('Half', () => res.destroy());
    if (name === 'echo') {
      const text = req.headers['x-echo'] ?? '';
      return void res.writeHead(200, { link: text }).end();
    }
    if (name !== 'events') return void req.resume().on('end', () => res.end('{}'));
    res.writeHead(200, { 'content-type': 'text/event-stream' });
    const timer = setInterval(() => res.write(':\n\n'), 3);
    res.on('close', () => clearInterval(timer));
  });
  api.server.on('upgrade', (_req, socket) => {
    socket.on('error', () => {}).pipe(socket);
    socket.write('HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n');
  });
  return api;
}

/** A BFF from the build in `dist`, in a process of its own, with a provider, an API and a session. */
export async function startSite(kind: string, dist: string) {
  const [way, store] = kind.split('/');
  // Tokens expire all the time, so that requests also wait for refreshes and set cookies.
  const provider = await startScriptedProvider({ accessTokenSeconds: 2, rotate: false });
  const api = await startApi();
  const config = {
    publicUrl: PUBLIC_URL,
    secrets: ['a secret for tests, of 32 characters or more'],
    providers: {
      main: { ...provider.config, ...(store !== 'cookie' && { deviceLogin: 'paired' }) },
    },
    apis: {
      '/api': { target: api.url },
      '/api/admin': { target: api.url, allow: { groups: ['admin'] } },
      '/free': { target: api.url, credential: 'none' },
    },
    protect: { '/private': true, '/admin': { groups: ['admin'] } },
    store,
    trustProxy: true,
    rateLimit: false,
    logger: 'error',
  };
  const folder = makeFolder({
    'cloakroom.json': { ...config, static: 'public', listen: '127.0.0.1:0' },
    ...{ 'public/index.html': 'Home', 'public/app.js': 'a'.repeat(100_000) },
    ...{ 'public/docs/index.html': 'Docs', 'public/private/index.html': 'Private' },
  });
  const main =
    way === 'serve'
      ? [resolve(dist, 'server/cli/main.js'), 'serve']
      : [join(import.meta.dirname, 'host.js')];
  const program = startNode(['--import', PROBE, ...main], {
    cwd: folder.path,
    env: {
      CONFIG: JSON.stringify(config),
      ENTRY: pathToFileURL(resolve(dist, 'server/index.js')).href,
    },
  });
  async function close() {
    await Promise.all([program.stop('SIGKILL'), provider.stop(), api.close()]);
    folder.remove();
  }

  let stall = 0;
  let bug: string | undefined;
  createInterface(program.child.stdout).on('line', (line) => {
    if (line.includes('internal_error') && !line.includes('The page failed')) bug ??= line;
    stall = Math.max(stall, Number(/^stalled for (\d+)/.exec(line)?.[1] ?? 0));
  });
  const visitor = new Visitor('', PUBLIC_URL);
  try {
    [, visitor.base] = await program.printed(/listening on (\S+)\s/);
    await visitor.login();
    if (!(await visitor.session()).authenticated) throw new Error(`No login at ${kind}.`);
  } catch (error) {
    await close();
    throw error;
  }

  return {
    port: Number(new URL(visitor.base).port),
    cookies: visitor.cookieHeader,
    close,
    /** The longest turn of the event loop since the last call, in milliseconds. */
    takeStall: () => [stall, (stall = 0)][0],
    /** What is wrong with the process, if anything. */
    async problem() {
      const signal = AbortSignal.timeout(DEADLINE);
      const status = await visitor
        .send('/auth/session', { signal, headers: { cookie: undefined, connection: 'close' } })
        .then((reply) => reply.status, String);
      visitor.replies.length = 0;
      if (status !== 200) await program.stop('SIGKILL');
      if (program.output.stderr) return `It printed:\n${program.output.stderr}`;
      if (bug) return `It logged:\n${bug}`;
      return status === 200 ? undefined : `It stopped answering: ${status}`;
    },
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;
