// Shrinks the steps that a failing run took, and not the random choices behind them. Most of those
// were skipped or pick by position, so that taking one away would change what the others mean.
import { NEVER_IDLE, type Scenario } from './scenarios.js';

const PLAIN = {
  store: 'own',
  host: 'handler',
  instances: 1,
  allow: 'none',
  rules: 'data',
  binding: false,
  serverless: false,
  callbackVia: false,
  onSignIn: false,
  jobs: false,
  idleEras: NEVER_IDLE,
  background: false,
};
const PLAIN_PROVIDER = { identity: true, claimsIn: 'both', audiences: 0, picksResource: false };

/** `attempt` gives the steps that a scenario took, if it still fails in the same way. */
export async function shrink<T extends Scenario>(
  failure: T,
  attempt: (scenario: Scenario) => Promise<T | undefined>,
) {
  const tried = new Set([keyOf(failure)]);
  // After a success it goes on from the same place, and it stops after a whole pass with none.
  for (let index = 0, misses = 0; ; index++) {
    const candidates = simplerThan(failure);
    if (misses++ >= candidates.length) return failure;
    const candidate = candidates[index % candidates.length];
    if (tried.has(keyOf(candidate))) continue;
    tried.add(keyOf(candidate));
    const found = await attempt(candidate);
    if (found && found.steps.length <= failure.steps.length)
      [failure, misses, index] = [found, 0, index - 1];
  }
}

const keyOf = ({ config, admins, steps }: Scenario) => JSON.stringify([config, admins, steps]);

function simplerThan({ config, admins, steps }: Scenario) {
  const { providers, doors } = config;
  const withConfig = (changes: object) => ({ config: { ...config, ...changes }, admins, steps });
  const canBePlain = ([name]: [string, unknown], { picksResource }) =>
    name !== 'claimsIn' || !picksResource;
  return [
    ...providers.slice(providers.length === 1 ? 1 : 0).map((dropped) => ({
      ...withConfig({ providers: providers.filter((one) => one !== dropped) }),
      steps: steps.filter((step) => !('provider' in step) || step.provider !== dropped.name),
    })),
    ...doors.map((_, index) => withConfig({ doors: doors.toSpliced(index, 1) })),
    ...steps.map((_, index) => ({ config, admins, steps: steps.toSpliced(index, 1) })),
    ...Object.entries(PLAIN).map(([name, value]) => withConfig({ [name]: value })),
    ...providers.flatMap((one, index) =>
      Object.entries(PLAIN_PROVIDER)
        .filter((entry) => canBePlain(entry, one))
        .map(([name, value]) =>
          withConfig({ providers: providers.with(index, { ...one, [name]: value }) }),
        ),
    ),
  ] as Scenario[];
}
