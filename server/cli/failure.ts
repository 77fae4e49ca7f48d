/** A failure that the message fully explains, so no stack trace is printed. Exit code 1. */
export class Failure extends Error {}

/** The command line itself is wrong. Exit code 2. */
export class UsageError extends Failure {}
