import { join, resolve } from 'node:path';
import type { ResolvedConfig } from 'vite';

/** Every file that one of Vite's middlewares might take an address to mean. */
export function filesAt(url: string, config: ResolvedConfig): string[] {
  const folders = foldersOf(config);
  return pathsAt(url, config).flatMap((path) => [
    resolve(path),
    ...folders.map((folder) => join(folder, path)),
  ]);
}

/** The folders that are served at the site's top. The root is last, as it holds the others. */
export function foldersOf({ root, publicDir, build }: ResolvedConfig): string[] {
  return [publicDir, build.outDir, '.'].filter(Boolean).map((folder) => resolve(root, folder));
}

/** Every path, or id of a module, that Vite might make of an address. */
export function pathsAt(url: string, config: ResolvedConfig): string[] {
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
