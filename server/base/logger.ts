import { onDemand } from './on-demand.js';
import { isWorkerd, setUnrefTimeout } from './runtime.js';
import { StandardOutput } from './standard-output.js';

/** The part of pino's interface that is used; `console` fits too. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

type Level = keyof Logger;
type Write = (level: Level, fields: object, message: string) => unknown;

const LEVELS = ['info', 'warn', 'error', 'silent'];
/** How many warnings or errors of one kind are logged in a window. */
const LINES_PER_WINDOW = 20;
const WINDOW_MS = 60_000;
const MAX_MESSAGE = 2000;

/** A logger that never throws. It limits warnings and errors, so callers cannot flood the log. */
export function createLogger(setting: Logger | string = 'warn'): Logger {
  const write = neverThrowing(
    typeof setting === 'string'
      ? builtIn(setting)
      : (level, fields, message) => setting[level](fields, message),
  );
  const writeLimited = rateLimited(write);
  return {
    info: (fields, message) => void write('info', fields, message),
    warn: (fields, message) => void writeLimited('warn', fields, message),
    error: (fields, message) => void writeLimited('error', fields, message),
  };
}

function builtIn(threshold: string): Write {
  let pino: Logger | undefined;
  return (level, fields, message) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(threshold)) return;
    if (isWorkerd)
      return console[level](JSON.stringify({ name: 'cloakroom', ...fields, msg: message }));
    pino ??= onDemand.pino()(
      { name: 'cloakroom' },
      new StandardOutput((dropped) =>
        pino?.error({ dropped }, `${dropped} lines were dropped: standard output was full`),
      ),
    );
    pino[level](fields, message);
  };
}

/** A logger's own failure has nowhere to be reported, and must not fail the request. */
function neverThrowing(write: Write): Write {
  return async (level, fields, message) => {
    try {
      await write(level, fields, message.slice(0, MAX_MESSAGE));
    } catch {
      // The line is lost.
    }
  };
}

/** Each kind of line has its own limit, so that a flood of one kind does not hide another. */
function rateLimited(write: Write): Write {
  const windows = new Map<string, { count: number; endsAt: number; end(): void }>();
  return (level, fields, message) => {
    const { event, action, code } = fields as Record<string, unknown>;
    const kind = `${level} ${event} ${action} ${code}`;
    const now = performance.now();
    // A serverless host may never run the timer below.
    if (Number(windows.get(kind)?.endsAt) <= now) windows.get(kind)?.end();

    const window = windows.get(kind) ?? {
      count: 0,
      endsAt: now + WINDOW_MS,
      end(): void {
        if (windows.get(kind) !== window) return;
        windows.delete(kind);
        const omitted = window.count - LINES_PER_WINDOW;
        const summary = `${omitted} more lines were left out in the last minute, like: ${message}`;
        if (omitted > 0) write(level, { event, action, code, omitted }, summary);
      },
    };
    windows.set(kind, window);
    if (++window.count <= LINES_PER_WINDOW) write(level, fields, message);
    if (window.count === LINES_PER_WINDOW + 1) setUnrefTimeout(window.end, window.endsAt - now);
  };
}
