import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Envelopes } from '../../server/sessions/envelope.js';
import type { SessionRecord } from '../../server/sessions/record.js';
import { FileStore } from '../../server/sessions/stores/file.js';
import { startPostgres } from '../support/postgres.js';
import { startReplicated, until } from '../support/redis-groups.js';
import { hasNamespaces, mountSmallDisk } from '../support/small-disk.js';
import { startStoreAddress } from '../support/store-address.js';

export const SECRET = 'a secret for the fault run, of 32 characters';

/** The file store, on a small disk of its own where the machine allows that. */
export async function startFileStore() {
  const disk = hasNamespaces() ? await mountSmallDisk('128m') : undefined;
  const folder = disk?.path ?? '.cloakroom';
  return {
    settingFor: () => `file:${folder}`,
    canFill: Boolean(disk),
    /** The disk, and then whatever room the store's file still has in it. */
    async fill() {
      disk?.fill();
      const store = new FileStore(folder);
      for (const bytes of [100_000, 1000]) {
        const stuff = () => store.swap(randomUUID(), undefined, 'x'.repeat(bytes), 10_000);
        while (await stuff().catch(() => false));
      }
      await store.close();
    },
    free: () => disk?.free(),
    close: () => disk?.close(),
  };
}

/** A primary and its replica, behind an address to which each process has its own way. */
export async function startRedisStore() {
  const pair = await startReplicated();
  const addresses = await Promise.all([0, 1, 2].map(() => startStoreAddress(pair.primary().port)));
  const moveAddress = () => addresses.forEach(({ pointAt }) => pointAt(pair.primary().port));

  return {
    addresses,
    pause: () => pair.primary().pause(),
    resume: () => pair.primary().resume(),
    settingFor: (index: number) => addresses[index].url,
    canFill: true,
    fill: () => pair.primary().fill(),
    free: () => pair.primary().free(),

    /** The old primary answers READONLY, and for `lag` ms the address still leads to it. */
    async failOver(lag: number) {
      await pair.failOver();
      await sleep(lag);
      moveAddress();
    },

    /** The old primary takes writes for `ms` that its successor never sees. Notes whose in `users`. */
    async failOverLosing(ms: number, users: Set<string>) {
      const [old, next] = pair.nodes;
      await pair.linked();
      await next.call('replicaof', 'no', 'one');
      await sleep(ms);
      await old.call('config', 'set', 'min-replicas-to-write', 9);
      for (const user of await usersWhoDiffer(await dump(old), await dump(next))) users.add(user);
      pair.nodes.reverse();
      moveAddress();
      for (const { mend } of addresses) mend();
      await old.call('replicaof', '127.0.0.1', next.port);
      await old.call('config', 'set', 'min-replicas-to-write', 0);
    },

    loseReplies: () => loseReplies(addresses, /\{cloakroom:session:/, /\{cloakroom:lease:/),

    close: () => Promise.all([...addresses.map(({ close }) => close()), pair.close()]),
  };
}

/** One PostgreSQL, to which each process has its own way. */
export async function startPostgresStore() {
  const postgres = await startPostgres();
  const addresses = await Promise.all([0, 1, 2].map(() => startStoreAddress(postgres.port)));
  return {
    addresses,
    pause: postgres.pause,
    resume: postgres.resume,
    settingFor: (index: number) => `postgres://owner@127.0.0.1:${addresses[index].port}/postgres`,
    async restart(signal: NodeJS.Signals, downFor: number) {
      await postgres.stop(signal);
      await sleep(downFor);
      await postgres.start();
    },
    loseReplies: () =>
      loseReplies(addresses, /UPDATE cloakroom.*[^:]session:/s, /RETURNING.*lease:/s),
    close: () => Promise.all([...addresses.map(({ close }) => close()), postgres.close()]),
  };
}

/** Ten writes take effect, and their connections drop before the reply. */
async function loseReplies(addresses, toSession: RegExp, toLease: RegExp) {
  for (let lost = 0; lost < 10; lost++) {
    const address = addresses[lost % addresses.length];
    address.loseReplyTo(lost % 4 < 2 ? toSession : toLease);
    await until('a reply is lost', async () => address.repliesToLose() === 0);
  }
}

type Dump = Map<string, string>;

async function dump({ call }: { call(...args: string[]): Promise<unknown> }): Promise<Dump> {
  const all = (await call('keys', 'cloakroom:*')) as string[];
  const keys = all.filter((key) => /^cloakroom:(session|lease):/.test(key));
  const values = (await call('mget', ...keys)) as string[];
  return new Map(keys.map((key, i) => [key.slice('cloakroom:'.length), values[i]]));
}

/** Those whose session, or the lease on it, is not the same in both. */
async function usersWhoDiffer(old: Dump, next: Dump) {
  const envelopes = new Envelopes([SECRET], undefined, 0);
  const users = new Set<string>();
  for (const key of new Set([...old.keys(), ...next.keys()])) {
    const [session] = /session:[^:]+/.exec(key) ?? [];
    if (!session || old.get(key) === next.get(key)) continue;
    const opened = await envelopes.open<SessionRecord>(session, next.get(session) ?? '');
    const sub = opened?.value.connections.main?.user?.sub;
    if (sub) users.add(sub);
  }
  return users;
}
