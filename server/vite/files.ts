import { join, resolve } from 'node:path';
import type { ResolvedConfig } from 'vite';

/** Every file that one of Vite's middlewares might take an address to mean. */
export function filesAt(url: string, config: ResolvedConfig): string[] {
  const { root, base, publicDir, build } = config;
  // Each step keeps the readings that it was given, and adds its own.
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
    ...config.resolve.alias.flatMap(({ find, replacement }) => [
      (path: string) => path.replace(find, replacement),
      (path: string) => path.slice(1).replace(find, replacement),
    ]),
    (path) => path.replace(/^\/+@(fs|id)(\/(?=\w:))?/, ''),
  ];
  const paths = new Set([url.replace(/\?.*/s, '')]);
  for (const step of steps) for (const path of [...paths]) paths.add(step(path) ?? path);

  const folders = [root, publicDir, resolve(root, build.outDir)];
  return [...paths].flatMap((path) => [resolve(path), ...folders.map((from) => join(from, path))]);
}

function decode(path: string, decoder: (text: string) => string): string | undefined {
  try {
    return decoder(path);
  } catch {
    return undefined;
  }
}
