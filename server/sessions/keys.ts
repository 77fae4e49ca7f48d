import { randomBytes } from 'node:crypto';
import { keyFor, type Ref } from './record-store.js';

/** A browser's claim to a session. The store knows only `key`, a hash of the id. */
export interface Ticket extends Ref {
  id: string;
}

export function randomId(): string {
  return randomBytes(24).toString('base64url');
}

export function ticketFor(id: string): Ticket {
  return { id, key: keyFor('session', id) };
}
