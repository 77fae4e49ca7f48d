/** The fuzzer: `npm run fuzz -- [--seed N] [--minutes N] [--dist DIR] [--keep-going]`. */
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import type { Case } from './cases.js';
import { play, roundOf } from './play.js';
import { KINDS, startSite, type Site } from './sites.js';

const { values: options } = parseArgs({
  options: {
    seed: { type: 'string', default: `${randomInt(1e6)}` },
    minutes: { type: 'string', default: '1' },
    dist: { type: 'string', default: 'dist' },
    'keep-going': { type: 'boolean' },
  },
});
const [seed, minutes] = [Number(options.seed), Number(options.minutes)];
if (!Number.isInteger(seed) || !(minutes > 0)) throw new Error('--seed and --minutes are numbers.');

/** The milliseconds for which one connection may hold the event loop. */
const MAX_STALL = 150;

const start = Date.now();
const statuses: Record<number, number> = {};
const findings = new Set<string>();
let connections = 0;

async function problemAfter(site: Site, cases: Case[]) {
  site.takeStall();
  const heard = await Promise.all(cases.map((one) => play(site, one)));
  for (const status of heard.flat()) statuses[status] = (statuses[status] ?? 0) + 1;
  const problem = await site.problem();
  const stall = site.takeStall();
  if (problem) return { text: problem, isStall: false };
  return stall > MAX_STALL ? { text: `It stalled for ${stall} ms.`, isStall: true } : undefined;
}

/** The first case that fails by itself. A stall has to repeat, since loading code causes one too. */
async function culpritAmong(site: Site, cases: Case[]) {
  for (const one of cases) {
    let problem = await problemAfter(site, [one]);
    if (problem?.isStall) problem = await problemAfter(site, [one]);
    if (problem) return { cases: [one], text: problem.text };
  }
  return undefined;
}

function report(kind: string, { cases, text }: { cases: Case[]; text: string }) {
  const name = /^\w*(?:Error|Warning).*|\w+Warning/m.exec(text)?.[0] ?? `case ${cases[0].number}`;
  if (findings.has(name)) return;
  findings.add(name);
  console.log(
    `\nSeed ${seed}, ${kind}, after ${Math.round((Date.now() - start) / 1000)} s. ${text}`,
  );
  for (const one of cases) {
    const shown = JSON.stringify(one).replace(
      /(.{1,16}?)\1{30,}/g,
      (run, piece) => `«${run.length / piece.length} × ${piece}»`,
    );
    console.log(shown.replace(/(?:h\d+: 1\\r\\n){100,}/g, '«h0: 1 to h1899: 1»'));
  }
}

async function fuzz(kind: string, index: number) {
  let site = await startSite(kind, options.dist);
  const restart = async () => {
    await site.close();
    site = await startSite(kind, options.dist);
  };
  const isOver = () =>
    Date.now() > start + minutes * 60_000 || (findings.size > 0 && !options['keep-going']);

  for (let round = index; !isOver(); round += KINDS.length) {
    const cases = roundOf(seed, round);
    connections += cases.length;
    const problem = await problemAfter(site, cases);
    if (!problem) continue;
    await restart();
    // Twenty connections together may take long without any being at fault.
    const finding =
      (await culpritAmong(site, cases)) ?? (!problem.isStall && { cases, text: problem.text });
    if (!finding) continue;
    report(kind, finding);
    await restart();
  }
  await site.close();
}

console.log(`Fuzzing ${options.dist} with seed ${seed} for ${minutes} min.`);
await Promise.all(KINDS.map(fuzz));
console.log(`\n${connections} connections, ${findings.size} findings. Replies:`, statuses);
process.exitCode = findings.size > 0 ? 1 : 0;
