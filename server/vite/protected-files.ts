import { realpath, stat } from 'node:fs/promises';
import { posix, resolve, sep } from 'node:path';
import type { PreviewServer, ResolvedConfig, ViteDevServer } from 'vite';
import { askedUrl, type RequestUrls } from '../http/paths.js';
import type { ProtectedPaths } from '../routes/protect/paths.js';
import { filesAt, foldersOf, pathsAt } from './files.js';

/** Thousands of segments crash Vite's native resolver, and no module's path is this long. */
const MAX_ID_LENGTH = 1024;

type ViteServer = ViteDevServer | PreviewServer;

/** Whether Vite might answer with a file that has stricter rules than the address, as at /@fs/. */
export async function resolvesToStricterFile(
  req: RequestUrls,
  server: ViteServer,
  paths?: ProtectedPaths,
): Promise<boolean> {
  if (!paths || paths.isEmpty) return false;
  const { url = '' } = req;
  const files = new Set([...filesAt(url, server.config), ...(await modulesAt(url, server))]);
  const addresses = await Promise.all([...files].map((file) => addressesOf(file, server.config)));
  return addresses.flat().some((own) => paths.asksMore(own, askedUrl(req)));
}

/** A module's URL need not name its file: `/a` may resolve to a.js. */
async function modulesAt(url: string, server: ViteServer): Promise<string[]> {
  if (!('pluginContainer' in server)) return [];
  const ids = pathsAt(url, server.config)
    .map((path) => (path.length > MAX_ID_LENGTH ? posix.normalize(path) : path))
    .filter((id) => id.length <= MAX_ID_LENGTH);
  const found = await Promise.all(
    ids.map((id) => server.pluginContainer.resolveId(id).catch(absent)),
  );
  return found.flatMap((module) => module?.id.replace(/[?#].*/s, '') ?? []);
}

/** A file's addresses on the site, by its given path and its real path. None for a non-file. */
async function addressesOf(file: string, config: ResolvedConfig): Promise<string[]> {
  if (!(await stat(file).catch(absent))?.isFile()) return [];
  const folders = foldersOf(config);
  const addressIn = (among: string[], path: string): string[] => {
    const folder = among.find((candidate) => path.startsWith(candidate + sep));
    const names = folder && path.slice(folder.length + 1).split(sep);
    return names ? [config.base + names.map(encodeURIComponent).join('/')] : [];
  };
  const real = (path: string): Promise<string> => realpath(path).catch(() => path);
  return [
    ...addressIn(folders, resolve(file)),
    ...addressIn(await Promise.all(folders.map(real)), await real(file)),
  ];
}

const absent = (): undefined => undefined;
