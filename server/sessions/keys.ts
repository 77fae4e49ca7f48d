// The ids and keys by which records are found.
import { createHash, hkdfSync, randomBytes } from 'node:crypto';

/** Names a record. */
export interface Ref {
  key: string;
}

/** A browser's claim to a session. The store knows only `key`, a hash of the id. */
export interface Ticket extends Ref {
  id: string;
}

export function randomId(): string {
  return randomBytes(24).toString('base64url');
}

/** Keys are hashes, so that a dump of the store names no ticket, token or user. */
export function keyFor(kind: string, ...parts: string[]): string {
  return `${kind}:${createHash('sha256').update(JSON.stringify(parts)).digest('base64url')}`;
}

export function ticketFor(id: string): Ticket {
  return { id, key: keyFor('session', id) };
}

/** Tells apart the apps that share a store. It is derived from the secret, and does not reveal it. */
export function appId(secret: string): string {
  return Buffer.from(hkdfSync('sha256', secret, 'cloakroom', 'app-id', 12)).toString('base64url');
}
