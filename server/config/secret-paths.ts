import { realpath, stat } from 'node:fs/promises';

/** Whether a file is, or lies in, one of `secretPaths`. Compares real paths and inodes. */
export async function isSecretFile(secretPaths: string[], file: string): Promise<boolean> {
  const found = await identify(file);
  if (!found) return false;
  for (const path of secretPaths) {
    const secret = await identify(path);
    if (covers(secret?.path ?? path, found.path) || secret?.inode === found.inode) return true;
  }
  return false;
}

/** The path itself, what is below it, and copies such as cloakroom.json.bak and cloakroom.json~. */
export function covers(secret: string, path: string): boolean {
  return path.startsWith(secret) && /^([/\\.~]|$)/.test(path.slice(secret.length));
}

async function identify(file: string): Promise<{ path: string; inode: string } | undefined> {
  try {
    const [path, { dev, ino }] = await Promise.all([realpath(file), stat(file, { bigint: true })]);
    return { path, inode: `${dev}:${ino}` };
  } catch {
    return undefined;
  }
}
