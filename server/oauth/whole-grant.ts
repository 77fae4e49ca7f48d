import type { NewGrant } from './types.js';

/** Waits for a late profile, for callers that cannot go on without it. */
export async function wholeGrant(grant: NewGrant): Promise<NewGrant> {
  if (!grant.gaps?.late) return grant;
  const { late, ...gaps } = grant.gaps;
  const { user, failure } = await late;
  return { ...grant, ...(user && { user }), gaps: { ...gaps, profile: failure } };
}
