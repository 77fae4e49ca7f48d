/**
 * The search: `npm run model -- [--seed N] [--minutes N | --runs N] [--keep-going] [--logs]`.
 * `--keep-going` lists each different fault. `--dist DIR` aims it at another build, and each
 * `--without DOOR` leaves out a kind of door, such as one that the other build lacks.
 */
import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect, parseArgs } from 'node:util';
import fc from 'fast-check';
import { isInstalled, startRedis } from '../support/redis.js';
import { DOOR_KINDS } from './doors.js';
import { Fault, runScenario } from './history.js';
import { scenario, type Scenario, type Step } from './scenarios.js';
import { shrink } from './shrink.js';

/** With `--keep-going`, a failure that reads like this many earlier ones is not shrunk. */
const ALIKE = 2;

const { values: options } = parseArgs({
  options: {
    seed: { type: 'string', default: `${randomInt(1e9)}` },
    minutes: { type: 'string', default: '1' },
    runs: { type: 'string' },
    dist: { type: 'string' },
    'keep-going': { type: 'boolean' },
    without: { type: 'string', multiple: true, default: [] },
    logs: { type: 'boolean' },
  },
});
const [seed, minutes, runs] = (['seed', 'minutes', 'runs'] as const).map((name) => {
  const value = Number(options[name] ?? Infinity);
  if (value >= 0 && options[name] !== '') return value;
  return stop(`--${name} must be a number.`);
});

function stop(message: string) {
  console.error(message);
  return process.exit(2);
}

const unknown = options.without.find((kind) => !DOOR_KINDS.includes(kind));
if (unknown !== undefined) stop(`--without must be one of: ${DOOR_KINDS.join(', ')}.`);

const entry = options.dist
  ? pathToFileURL(resolve(options.dist, 'server/index.js')).href
  : '../../server/index.js';
const redis = isInstalled('redis-server') ? await startRedis() : undefined;
let logs: string[] = [];
const rig = { ...(await import(entry)), redisUrl: redis?.url, onLogs: (lines) => (logs = lines) };

const uncaught: unknown[] = [];
process.on('uncaughtException', (error) => uncaught.push(error));
process.on('unhandledRejection', (error) => uncaught.push(error));

const counts = { runs: 0, steps: 0, answers: 0 };

async function attempt({ config, ...rest }: Scenario, tally = { steps: 0, answers: 0 }) {
  const doors = config.doors.filter((kind) => !options.without.includes(kind));
  const given = { ...rest, config: { ...config, doors } };
  const steps: Step[] = [];
  let error = await runScenario(given, rig, steps, tally).catch((thrown) => thrown);
  if (uncaught.length > 0) error = new Fault(`uncaught: ${inspect(uncaught.splice(0)[0])}`);
  tally.steps += steps.length;
  if (!error) return undefined;
  const message = error instanceof Fault ? error.message : inspect(error);
  return { ...given, steps, message, logs };
}

type Failure = Awaited<ReturnType<typeof attempt>>;

const withoutNames = (message: string) =>
  message.replace(/corp|social|drive|ada|bob|own\d|browser \d/g, '');

/** What stays the same while a failure is shrunk, so that it does not turn into another. */
const kindOf = ({ message }: Failure) =>
  withoutNames(message).replace(/\(.*?\)|\[.*?\]|,? not .*/g, '');

function print({ config, admins, steps, message, logs }: Failure, run: number) {
  const line = (value: unknown) => inspect(value, { depth: 4, breakLength: Infinity, compact: 9 });
  console.log(`\nFault in run ${run}: ${message}`);
  console.log(`  Again: npm run model -- --seed ${run} --runs 1\n  ${line({ ...config, admins })}`);
  for (const [index, { kind, firstDoor, ...rest }] of steps.entries())
    console.log(`  ${index + 1}. ${kind} ${line(rest)}`);
  if (options.logs) console.log(logs.map((entry) => `     ${entry}`).join('\n'));
}

const deadline = performance.now() + (options.runs ? Infinity : minutes * 60_000);
const seen = new Map<string, number>();
console.log(`Seed ${seed}`);

// Each run has a seed of its own, so that one can be repeated without those before it.
for (let run = seed; counts.runs < runs && performance.now() < deadline; run++) {
  counts.runs++;
  const [given] = fc.sample(scenario, { seed: run, numRuns: 1, unbiased: true });
  const failure = await attempt(given, counts);
  if (!failure) continue;
  const likeness = [withoutNames(failure.message), failure.steps.at(-1)?.kind].join();
  seen.set(likeness, (seen.get(likeness) ?? 0) + 1);
  if (seen.get(likeness) > ALIKE) continue;
  const stillFails = async (simpler: Scenario) => {
    const found = await attempt(simpler);
    return found && kindOf(found) === kindOf(failure) ? found : undefined;
  };
  print(await shrink(failure, stillFails), run);
  if (!options['keep-going']) break;
}

await redis?.close();
const failed = [...seen.values()].reduce((sum, times) => sum + times, 0);
console.log(`\n${counts.runs} histories, ${counts.steps} steps and ${counts.answers} answers.`);
console.log(`${counts.runs - failed} passed, ${failed} failed`);
process.exit(failed > 0 ? 1 : 0);
