import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { brotliDecompress } from 'node:zlib';

const MODULES = fileURLToPath(new URL('../../node_modules', import.meta.url));
const CACHE = join(MODULES, '.cache/chromium');

/** Unpacks Brotli files of a package, once. Test files race to do it, so it ends in a rename. */
export async function unpack(name: string, files: string[]): Promise<string> {
  const { version } = JSON.parse(await readFile(join(MODULES, name, 'package.json'), 'utf8'));
  const folder = join(CACHE, [basename(name), version, ...files].join('_'));
  if (existsSync(folder)) return folder;

  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(join(CACHE, 'draft-'));
  for (const file of files) {
    const bytes = await promisify(brotliDecompress)(
      await readFile(join(MODULES, name, 'bin', file)),
    );
    if (file.endsWith('.tar.br'))
      execFileSync('tar', ['-x', '-f', '-', '-C', draft], { input: bytes });
    else await writeFile(join(draft, 'chromium'), bytes, { mode: 0o755 });
  }
  await rename(draft, folder).catch(() => rm(draft, { recursive: true }));
  return folder;
}

/** An environment with the libraries (NSS above all) and the font that a bare machine lacks. */
export async function bundledEnvironment(): Promise<NodeJS.ProcessEnv> {
  const folder = await unpack('@sparticuz/chromium', ['al2023.tar.br', 'fonts.tar.br']);
  // The package's own font configuration names only AWS Lambda's folders.
  const config = join(folder, 'fonts.conf');
  const draft = `${config}.${randomUUID()}`;
  await writeFile(
    draft,
    `<fontconfig><dir>${folder}</dir><cachedir>${CACHE}/fonts</cachedir></fontconfig>`,
  );
  await rename(draft, config);
  return { ...process.env, LD_LIBRARY_PATH: join(folder, 'lib'), FONTCONFIG_FILE: config };
}

export const runsBundledBinaries = process.platform === 'linux' && process.arch === 'x64';

/** The Chromium inside `@sparticuz/chromium`. Its own flags break popups, so they are not used. */
export async function bundledChromium(): Promise<{
  executablePath: string;
  env: NodeJS.ProcessEnv;
}> {
  if (!runsBundledBinaries) {
    throw new Error(
      'No Chromium on PATH, and the bundled one is for Linux x64. Set CHROMIUM to a Chrome binary.',
    );
  }
  const folder = await unpack('@sparticuz/chromium', ['chromium.br', 'swiftshader.tar.br']);
  return { executablePath: join(folder, 'chromium'), env: await bundledEnvironment() };
}
