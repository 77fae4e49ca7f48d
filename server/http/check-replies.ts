import type { IncomingMessage, ServerResponse } from 'node:http';
import type { CloakroomError } from '../../shared/errors.js';

/** The HTTP side of a `SessionCheck`. */
export interface CheckReplies {
  /** Clears the browser's state for the check, after a logout or a failed check. */
  reset(res: ServerResponse): void;
  /** The page for a load of a protected page that has failed the check. */
  page(req: IncomingMessage, res: ServerResponse, loginUrl: string): string;
  /** Answers any other request for a protected `address` that has failed the check. */
  refuse(
    req: IncomingMessage,
    res: ServerResponse,
    error: CloakroomError,
    address: string,
  ): Promise<void>;
}
