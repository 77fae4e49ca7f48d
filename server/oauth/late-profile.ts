import type { NewGrant } from './types.js';

/** Waits for a late profile, for callers that cannot go on without it. */
export async function awaitLateProfile(grant: NewGrant): Promise<NewGrant> {
  if (!grant.gaps?.pendingProfile) return grant;
  const { pendingProfile, ...gaps } = grant.gaps;
  const { user, failure } = await pendingProfile;
  return { ...grant, ...(user && { user }), gaps: { ...gaps, profile: failure } };
}
