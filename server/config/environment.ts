/**
 * Whether a framework is evaluating the app's modules only to build it. Builds run without secrets.
 * SvelteKit sets its variable in the workers that analyse and prerender routes.
 */
export function isBuilding(): boolean {
  const { NEXT_PHASE, SVELTEKIT_FORK } = process.env;
  return NEXT_PHASE === 'phase-production-build' || Boolean(SVELTEKIT_FORK);
}

/** `process.env.NEXT_RUNTIME` is written in full, because Next.js inlines it when bundling. */
export function isInNext(): boolean {
  return Boolean(process.env.NEXT_RUNTIME);
}
