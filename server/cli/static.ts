import { statSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import { basename, dirname, extname, isAbsolute, join, relative, sep } from 'node:path';
import send from 'send';
import type { LoadedConfig } from '../config/load.js';
import { covers, isSecretFile } from '../config/secret-paths.js';
import { siteOf } from '../config/site.js';
import { ProtectedPaths } from '../routes/protect/paths.js';
import { Failure } from './usage.js';

interface Pages {
  root: string;
  /** The sub-path of `publicUrl`, which a proxy in front may or may not have stripped. */
  prefix: string;
  /** Files and folders to keep back, by whatever name they are reached. */
  hidden: string[];
  protectedPaths: ProtectedPaths;
}

export function openPages({ config, secretPaths }: LoadedConfig): Pages | undefined {
  const root = config.static;
  if (!root) return undefined;
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Failure(
      `static: there is no folder at ${root}. Build the site, or correct the path.`,
    );
  }
  if (secretPaths.some((path) => covers(path, root))) {
    throw new Failure(`static: ${root} is in the store's folder. Give the store one of its own.`);
  }
  const { subPath } = siteOf(config);
  const protectedPaths = new ProtectedPaths(config.protect, subPath);
  return { root, prefix: decode(subPath) ?? '', hidden: secretPaths, protectedPaths };
}

/** Serves a site's files, with `index.html` for the routes of a single-page app. */
export async function servePage(
  pages: Pages,
  req: IncomingMessage,
  res: ServerResponse,
): Promise<void> {
  if (req.method !== 'GET' && req.method !== 'HEAD') return refuse(res, 404);
  const [, spelling = '', query = ''] = /^([^?]*)(.*)$/s.exec(req.url ?? '') ?? [];
  const path = decode(spelling);
  if (path === undefined) return refuse(res, 400);
  const name = `${path}/`.startsWith(`${pages.prefix}/`) ? path.slice(pages.prefix.length) : path;
  if (/[/\\]\./.test(name)) return refuse(res, 404);

  let file = join(pages.root, name);
  let stats = await stat(file).catch(absent);
  if (stats?.isDirectory()) {
    file = join(file, 'index.html');
    stats = await stat(file).catch(absent);
    if (stats && !spelling.endsWith('/')) {
      // Relative, so that it holds under any sub-path and cannot name another host.
      res.writeHead(302, { location: `./${spelling.split('/').pop()}/${query}` }).end();
      return;
    }
  }
  if (!stats) {
    // A missing script or image must not come back as a page.
    if (extname(name) && !req.headers.accept?.includes('text/html')) return refuse(res, 404);
    file = join(pages.root, 'index.html');
  }
  if (!(await mayServe(pages, file, spelling).catch(absent))) return refuse(res, 404);

  res.setHeader('x-content-type-options', 'nosniff');
  // With a root, `send` minds dots only below it, so the site may live in a folder such as .output.
  send(req, encodeURIComponent(basename(file)), { root: dirname(file) }).pipe(res);
}

/** Judges the file that a path leads to, after links, rather than how the path is spelled. */
async function mayServe(pages: Pages, file: string, spelling: string): Promise<boolean> {
  const [root, real, stats] = await Promise.all([realpath(pages.root), realpath(file), stat(file)]);
  const inside = relative(root, real);
  const names = inside.split(sep);
  // Being outside the root shows as `..`, which starts with a dot too.
  if (names.some((name) => name.startsWith('.')) || isAbsolute(inside)) return false;
  // A link, a short name on Windows or the fall back to index.html may lead behind stricter rules.
  const ownPath = `/${names.map(encodeURIComponent).join('/')}`;
  if (pages.protectedPaths.asksMore(ownPath, spelling)) return false;
  return stats.isFile() && !(await isSecretFile(pages.hidden, file));
}

function decode(spelling: string): string | undefined {
  try {
    const path = decodeURIComponent(spelling);
    return path.startsWith('/') && !path.includes('\0') ? path : undefined;
  } catch {
    return undefined;
  }
}

const absent = (): undefined => undefined;

function refuse(res: ServerResponse, status: number): void {
  res.writeHead(status, { 'content-type': 'text/plain' }).end(STATUS_CODES[status]);
}
