import { CloakroomError } from '../../shared/errors.js';
import type { Grant, Provider } from '../oauth/types.js';
import type { Release } from '../sessions/leases.js';
import { withoutConnections, type SessionRecord } from '../sessions/record.js';
import type { Ticket } from '../sessions/ticket.js';
import { isAllowed } from './allow.js';
import { disconnect } from './logout.js';
import type { Services } from './services.js';

/**
 * The end of every kind of login: turns a grant into a new session, under a new ticket. The
 * browser's connections to other providers come along, unless the person has changed.
 */
export async function signIn(
  services: Services,
  provider: Provider,
  grant: Grant,
  oldTicket: Ticket | undefined,
): Promise<Ticket> {
  const { config, sessions, revocations, monitor } = services;
  if (grant.identity && !(await isAllowed(config.allow, grant.user, provider.name))) {
    await revocations.revoke(provider.name, grant.tokens);
    throw new CloakroomError('not_allowed', 'This account is not allowed to sign in here.');
  }

  const old = oldTicket && (await sessions.read(oldTicket));
  let ticket: Ticket;
  if (old && !isAnotherPerson(old, provider, grant)) {
    ticket = await moveSession(services, oldTicket, old, provider, grant);
  } else {
    ticket = await sessions.create(newSession(provider, grant));
    // An old grant with no known subject may be this same person's, and share the new one's fate.
    const spared = old?.subjects[provider.name] === null ? provider.name : undefined;
    if (old) await disconnect(services, oldTicket, { reason: 'user_changed', spared });
  }

  const replaced = old?.connections[provider.name];
  if (replaced && !replaced.identity && grant.identity) {
    // What an anonymous user did is worth keeping, but not worth failing the login for.
    await provider
      .inherit?.(replaced, grant)
      .catch((error) => monitor.failed('login', provider.name, error));
  }
  monitor.succeeded('login', { provider: provider.name, user: grant.user });
  return ticket;
}

function isAnotherPerson(old: SessionRecord, provider: Provider, grant: Grant): boolean {
  const subject = old.subjects[provider.name];
  return grant.identity && subject !== undefined && subject !== grant.user?.sub;
}

/** The replaced tokens are not revoked: at many providers that would end the new ones too. */
async function moveSession(
  { sessions, leases }: Services,
  oldTicket: Ticket,
  old: SessionRecord,
  provider: Provider,
  grant: Grant,
): Promise<Ticket> {
  const names = Object.keys(old.connections);
  const releases: Release[] = [];
  try {
    // Wait out any refresh. It would take the old session's end for a logout and revoke its
    // result, leaving the new session with a token that is already spent.
    for (const name of names.sort()) releases.push(await leases.acquire(oldTicket, name));

    const current = await sessions.read(oldTicket);
    const ticket = await sessions.create(newSession(provider, grant, current));
    const ended = await sessions.update(oldTicket, () => undefined);
    if (ended) await sessions.unindex(oldTicket, ended);

    // What was logged out in the meantime stays logged out.
    const gone = names.filter((name) => name !== provider.name && !ended?.connections[name]);
    if (gone.length > 0) await sessions.update(ticket, (moved) => withoutConnections(moved, gone));
    return ticket;
  } finally {
    for (const release of releases) release();
  }
}

function newSession({ name }: Provider, grant: Grant, old?: SessionRecord): SessionRecord {
  const now = Date.now();
  const { [name]: replaced, ...others } = old?.connections ?? {};
  // A sign-in restarts the absolute limit only if no earlier sign-in would ride along on it.
  const carriesIdentity = Object.values(others).some((connection) => connection.identity);
  return {
    createdAt: old && carriesIdentity ? old.createdAt : now,
    usedAt: now,
    connections: { ...others, [name]: { ...grant, generation: (replaced?.generation ?? 0) + 1 } },
    subjects: { ...old?.subjects, ...(grant.identity && { [name]: grant.user?.sub ?? null }) },
  };
}
