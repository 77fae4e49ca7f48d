import { LRUCache } from 'lru-cache';
import { CloakroomError } from '../../../shared/errors.js';
import type { BffEvents, Monitor } from '../../base/monitor.js';
import type { RequestContext } from '../../flows/context.js';
import type { Caller } from '../../oauth/types.js';
import type { Ref } from '../../sessions/keys.js';
import type { SessionRecord } from '../../sessions/record.js';

/** A copied cookie may be tried many times a second. One alert a minute will do. */
const ALERT_INTERVAL = 60_000;
/** For this long, a request without a proof may just have left before the first one arrived. */
const SETTLING = 3000;

/** `session.deviceBound`: a session that has a key is for those who can prove that they hold it. */
export class BindingRule {
  readonly #alerted = new LRUCache<string, number>({ maxSize: 10_000, sizeCalculation: () => 1 });

  constructor(
    readonly enabled: boolean,
    private readonly monitor: Monitor,
  ) {}

  binds(session: SessionRecord): boolean {
    return this.enabled && session.binding !== undefined;
  }

  /** Whether the visit has no right to this session. A stream needs a proof only to open. */
  refuses(session: SessionRecord, { ticket, proven, again, caller }: RequestContext): boolean {
    if (proven || again || !this.binds(session)) return false;
    const isEarly = proven === undefined && isSettling(session);
    if (ticket && !isEarly) this.alert(ticket, session, 'no_proof', caller);
    return true;
  }

  alert(
    { key }: Ref,
    { connections }: SessionRecord,
    reason: BffEvents['unproven']['reason'],
    { address }: Caller,
  ): void {
    const now = Date.now();
    if (now - (this.#alerted.get(key + reason) ?? 0) < ALERT_INTERVAL) return;
    this.#alerted.set(key + reason, now);
    const [provider, connection] = Object.entries(connections).find(([, { user }]) => user) ?? [];
    this.monitor.unproven({ provider, user: connection?.user, reason, address });
  }
}

/** Its `retryAfter` is set while the browser's first proof may still be on its way. */
export function proofRequired(session: SessionRecord): CloakroomError {
  return new CloakroomError(
    'proof_required',
    'This session is bound to a device, and the request has no fresh proof of it. Try again, or sign in.',
    isSettling(session) ? { retryAfter: 1 } : undefined,
  );
}

function isSettling({ binding }: SessionRecord): boolean {
  return Date.now() - (binding?.at ?? 0) < SETTLING;
}
