import { z } from 'zod';
import { CloakroomError } from '../../shared/errors.js';
import type { User } from '../../shared/wire.js';
import { configError, parseWith } from '../config/problems.js';
import { allowSchema, judgedProviderProblems } from '../config/rules.js';
import type { Access } from '../flows/access/access.js';
import type { Policy } from '../flows/access/policies.js';
import type { RequestContexts } from '../http/contexts.js';
import type { Providers } from '../oauth/providers.js';
import { contextOf, type AnyRequest } from './requests.js';

const SETTING = 'requireUser';
const argument = z.object({ [SETTING]: allowSchema });

interface Parts {
  access: Access;
  contexts: RequestContexts;
  providers: Providers;
}

/** `bff.requireUser`: `protect`, for the host's code that no path can guard. */
export async function requireUser(parts: Parts, req: AnyRequest, rules: unknown): Promise<User> {
  const { access, contexts, providers } = parts;
  const policy = rules === undefined ? undefined : policyOf(rules, providers);
  const context = await contextOf(contexts, req);
  // With the cookie store, a guard does not put off its check while any reply can deliver the token.
  if (context.keeper === 'process') delete context.keeper;
  if (policy) await access.watch(context, policy);
  const { provider, connection } = await access.require(context, policy && [policy]);
  // A copy, because the record is cached and the host app may do as it likes with this.
  if (connection.user) return structuredClone(connection.user);
  const message = `"${provider.name}" does not say who signs in. Set its "endpoints.userinfo", or use bff.session.`;
  throw new CloakroomError('unsupported', message);
}

function policyOf(rules: unknown, providers: Providers): Policy {
  const allow = parseWith(argument, { [SETTING]: rules })[SETTING];
  const identities = Object.fromEntries(
    providers.all.map(({ name, identity }) => [name, identity]),
  );
  const problems = [...judgedProviderProblems([SETTING], allow, identities)];
  if (problems.length > 0) throw configError(problems);
  return { allow, setting: SETTING };
}
