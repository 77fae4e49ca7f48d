export { CloakroomError, type ErrorCode } from '../shared/errors.js';
export type { Session, User } from '../shared/wire.js';
export { createBff, type Bff } from './bff.js';
export type { BffConfig } from './config/schema.js';
export type { BffEvents, Logger } from './monitor.js';
export type { Sealer } from './sessions/envelope.js';
export type { Store } from './sessions/stores/store.js';
