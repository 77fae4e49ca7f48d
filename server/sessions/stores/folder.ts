import {
  accessSync,
  appendFileSync,
  chmodSync,
  constants,
  mkdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

/** LMDB maps its lock file, and touching a part that the disk has no room for ends the process. */
const LOCK_BYTES = 16 * 1024;

/** Makes the data and lock files before LMDB can, since it would let others read them. */
export function preparePrivateFiles(folder: string): string {
  if (mkdirSync(folder, { recursive: true, mode: 0o700 })) {
    writeFileSync(join(folder, '.gitignore'), '*\n', { mode: 0o600 });
  }
  const path = join(folder, 'sessions.mdb');
  prepare(path, 0);
  prepare(`${path}-lock`, LOCK_BYTES);
  return path;
}

function prepare(file: string, bytes: number): void {
  // Only a file that cannot be in use is opened: closing a lock file drops this process's locks.
  if (!statSync(file, { throwIfNoEntry: false })?.size) {
    appendFileSync(file, Buffer.alloc(bytes), { mode: 0o600 });
  }
  try {
    chmodSync(file, 0o600);
  } catch {
    // The file may belong to another user, who is then responsible for its permissions.
    accessSync(file, constants.R_OK | constants.W_OK);
  }
}

/** An id that is the same for every path to the folder, and changes if the folder is recreated. */
export function identifyFolder(folder: string): string {
  const { dev, ino } = statSync(preparePrivateFiles(folder), { bigint: true });
  return `${dev}:${ino}`;
}
