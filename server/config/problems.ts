import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { CloakroomError } from '../../shared/errors.js';

/** One thing wrong with a configuration. It names a place, never the value found there. */
export interface ConfigProblem {
  path: PropertyKey[];
  message: string;
}

export function configError(problems: ConfigProblem[]): CloakroomError {
  const lines = problems.map(
    ({ path, message }) => `  ${z.core.toDotPath(path) || 'config'}: ${message}`,
  );
  return new CloakroomError('invalid_config', ['Invalid configuration:', ...lines].join('\n'));
}

/** Checks options that are given in code. Throws `invalid_config`, worded as for a config. */
export function parseWith<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input, { error: errorMap });
  if (result.success) return result.data;
  throw configError(result.error.issues.flatMap((issue) => problemsOf(issue)));
}

/** Rewords zod's issues for the person who wrote the file. Messages in the schema take priority. */
export const errorMap: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === 'invalid_type') {
    const expected = issue.expected === 'record' ? 'object' : issue.expected;
    return issue.input === undefined ? 'is required' : `must be of type ${expected}`;
  }
  if (issue.code === 'unrecognized_keys' && issue.inst instanceof z.ZodObject) {
    const known = Object.keys(issue.inst.shape);
    return issue.keys.map((key) => `is not a setting${suggestion(key, known)}`).join('\n');
  }
  return undefined;
};

export function problemsOf(issue: z.core.$ZodIssue, parent: PropertyKey[] = []): ConfigProblem[] {
  const path = [...parent, ...issue.path];
  const within = (issues: z.core.$ZodIssue[]): ConfigProblem[] =>
    issues.flatMap((inner) => problemsOf(inner, path));

  if (issue.code === 'unrecognized_keys') {
    const messages = issue.message.split('\n');
    return issue.keys.map((key, i) => ({
      path: [...path, key],
      message: messages[i] ?? issue.message,
    }));
  }
  if (issue.code === 'invalid_key') return within(issue.issues);
  if (issue.code === 'invalid_union') {
    // A union member that got as far as checking the value's keys is the intended member.
    const meant = issue.errors.find((issues) =>
      issues.some((inner) => inner.path.length > 0 || inner.code === 'unrecognized_keys'),
    );
    if (meant) return within(meant);
  }
  return [{ path, message: issue.message }];
}

/** Checks a setting that names a provider. It is required when there are several providers. */
export function* providerChoice(
  path: PropertyKey[],
  name: unknown,
  known: string[],
): Generator<ConfigProblem> {
  if (name === undefined && known.length > 1) {
    yield { path, message: 'is required when there are several providers' };
  } else if (typeof name === 'string' && !known.includes(name)) {
    yield { path, message: `names no provider${suggestion(name, known)}` };
  }
}

export function suggestion(word: string, known: string[]): string {
  if (known.length === 0) return '';
  const nearest = closest(word, known);
  const near = distance(word.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, word.length / 3);
  return near ? `; did you mean "${nearest}"?` : '';
}
