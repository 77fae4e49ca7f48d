import { isWorkerd } from '../base/runtime.js';

/** Hosts with no lasting process or disk, by a variable that they set. The first two run on Lambda. */
const SERVERLESS_HOSTS = Object.entries({
  VERCEL: 'Vercel',
  NETLIFY: 'Netlify',
  AWS_LAMBDA_FUNCTION_NAME: 'AWS Lambda',
  K_SERVICE: 'Cloud Run',
});

/** The name of the serverless host that this runs on, if it is a known one. */
export function serverlessHost(): string | undefined {
  if (isWorkerd) return 'Cloudflare Workers';
  // Netlify sets its variable for builds. Its functions have a global instead.
  if ('Netlify' in globalThis) return 'Netlify';
  return SERVERLESS_HOSTS.find(([variable]) => process.env[variable])?.[1];
}

/** Whether the BFF knows at its start that it is serverless. A request's `waitUntil` may say so later. */
export function startsServerless({ serverless }: { serverless?: unknown }): boolean {
  return Boolean(serverless ?? serverlessHost());
}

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
