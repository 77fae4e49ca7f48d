import { realpath, stat } from 'node:fs/promises';
import { join, posix, resolve, sep } from 'node:path';
import type { PreviewServer, ResolvedConfig, ViteDevServer } from 'vite';
import { askedUrl, type RequestUrls } from '../http/paths.js';
import type { ProtectedPaths } from '../routes/protect/paths.js';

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

/** Every file that one of Vite's middlewares might take an address to mean. */
export function filesAt(url: string, config: ResolvedConfig): string[] {
  const folders = foldersOf(config);
  return pathsAt(url, config).flatMap((path) => [
    resolve(path),
    ...folders.map((folder) => join(folder, path)),
  ]);
}

/** The folders that are served at the site's top. The root is last, as it holds the others. */
function foldersOf({ root, publicDir, build }: ResolvedConfig): string[] {
  return [publicDir, build.outDir, '.'].filter(Boolean).map((folder) => resolve(root, folder));
}

/** Every path, or id of a module, that Vite might make of an address. */
function pathsAt(url: string, config: ResolvedConfig): string[] {
  const { base } = config;
  // Each step keeps the paths found so far, and adds its own variant of each.
  const steps: ((path: string) => string | undefined)[] = [
    (path) => (path.startsWith(base) ? path.slice(base.length - 1) : undefined),
    (path) => URL.parse(path, 'http://localhost')?.pathname,
    (path) => decode(path, decodeURI),
    (path) => decode(path, decodeURIComponent),
    (path) =>
      path
        .replace(/[?#].*/s, '')
        .replaceAll('\\', '/')
        .replace(/(?<!\/)\/+$/, ''),
    // A source map holds its module's source, and Vite writes a NUL in an id as __x00__.
    (path) => path.replace(/\.map$/, '').replace('__x00__', ''),
    ...config.resolve.alias.flatMap(({ find, replacement }) => [
      (path: string) => path.replace(find, replacement),
      (path: string) => path.slice(1).replace(find, replacement),
    ]),
    (path) => path.replace(/^\/@id\/(?:file:\/\/[^/]*)?/, ''),
    (path) => path.replace(/^\/+@(fs|id)(\/(?=\w:))?/, ''),
  ];
  const paths = new Set([url.replace(/\?.*/s, '')]);
  for (const step of steps) for (const path of [...paths]) paths.add(step(path) ?? path);
  return [...paths];
}

function decode(path: string, decoder: (text: string) => string): string | undefined {
  try {
    return decoder(path);
  } catch {
    return undefined;
  }
}

const absent = (): undefined => undefined;
