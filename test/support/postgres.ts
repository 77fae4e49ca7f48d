import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { freePort, makeFolder } from './command.js';
import { until } from './redis-groups.js';

/** PostgreSQL and pgbouncer refuse to run as root. */
const NOBODY = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;

/** From the folder that `PG_BIN` names, or else Debian's latest. */
function program(name: string) {
  const debian = '/usr/lib/postgresql';
  return join(process.env.PG_BIN ?? join(debian, readdirSync(debian).sort().at(-1), 'bin'), name);
}

function ownFolder() {
  const folder = makeFolder();
  if (NOBODY) chownSync(folder.path, NOBODY.uid, NOBODY.gid);
  return folder;
}

/** Runs statements on a connection of their own, and gives the rows. */
async function query(url: string, text: string) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

/** A real PostgreSQL on a free port, whose data survives `stop` and `start`. */
export async function startPostgres({ replicaOf = 0 } = {}) {
  const [port, folder] = [await freePort(), ownFolder()];
  const options = { ...NOBODY, cwd: folder.path, env: { LC_ALL: 'C' } };
  const [make, args] = replicaOf
    ? ['pg_basebackup', `-h 127.0.0.1 -p ${replicaOf} -R -c fast`]
    : ['initdb', '-A trust'];
  execFileSync(program(make), `${args} -D data -U owner --no-sync`.split(' '), options);
  const settings = `-D data -p ${port} -h 127.0.0.1 -c unix_socket_directories=`.split(' ');
  const urlOf = (database: string, role = 'owner') =>
    `postgres://${role}@127.0.0.1:${port}/${database}`;
  let child;
  let databases = 0;

  /** Each connection has a process, in a group of its own. */
  function signal(name: NodeJS.Signals) {
    child.kill(name);
    const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8');
    for (const pid of children.match(/\d+/g) ?? []) {
      try {
        process.kill(Number(pid), name);
      } catch {
        // It has ended meanwhile.
      }
    }
  }

  const postgres = {
    port,
    urlOf,
    query: (text: string, database = 'postgres') => query(urlOf(database), text),
    async newDatabase() {
      const name = `test${++databases}`;
      await postgres.query(`CREATE DATABASE ${name}`);
      return name;
    },
    async start() {
      child = spawn(program('postgres'), settings, { ...options, stdio: 'ignore' });
      await until('PostgreSQL answers', () => postgres.query('SELECT 1').catch(() => false));
    },
    /** By default as in a crash, with no checkpoint. SIGINT is an orderly stop. */
    async stop(how: NodeJS.Signals = 'SIGQUIT') {
      if (child.kill(how)) await once(child, 'exit');
    },
    /** Freezes it: connections stay open, and nothing is answered. */
    pause: () => signal('SIGSTOP'),
    resume: () => signal('SIGCONT'),
    close: () => postgres.stop().then(folder.remove),
  };
  await postgres.start();
  return postgres;
}

/** pgbouncer in transaction mode, with few connections to share. */
export async function startPgbouncer(serverPort: number) {
  const [port, folder] = [await freePort(), ownFolder()];
  const settings = `
    [databases]
    * = host=127.0.0.1 port=${serverPort} user=owner
    [pgbouncer]
    listen_addr = 127.0.0.1
    listen_port = ${port}
    unix_socket_dir =
    auth_type = any
    pool_mode = transaction
    default_pool_size = 3`;
  writeFileSync(join(folder.path, 'pgbouncer.ini'), settings.replace(/^ +/gm, ''));
  const child = spawn('/usr/sbin/pgbouncer', ['pgbouncer.ini'], {
    ...NOBODY,
    cwd: folder.path,
    stdio: 'ignore',
  });
  const urlOf = (database: string) => `postgres://owner@127.0.0.1:${port}/${database}`;
  await until('pgbouncer answers', () => query(urlOf('postgres'), 'SELECT 1').catch(() => false));
  return {
    urlOf,
    async close() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
      folder.remove();
    },
  };
}
