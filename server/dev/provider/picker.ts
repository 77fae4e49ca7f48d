import type Router from '@koa/router';
import escape from 'escape-html';
import type { Context } from 'koa';
import type Provider from 'oidc-provider';
import type { Interaction, InteractionResults } from 'oidc-provider';
import { CloakroomError } from '../../../shared/errors.js';
import type { DevUser } from '../../config/dev.js';
import { parseJson } from '../../config/json.js';
import { readFields, textField } from '../../http/body.js';
import { checkClaims } from './claims.js';
import { DEFAULT_AUDIENCE } from './grants.js';
import { definitions, errorPage, page } from './layout.js';
import type { Logins } from './logins.js';

const MAX_FORM_BYTES = 256 * 1024;
const EXAMPLE = { sub: 'someone', name: 'Someone else', groups: ['editors'] };
/** Parameters that are the same, or random, in every login. */
const HIDDEN_PARAMS = /^(state|nonce|code_challenge.*|response_type|redirect_uri|dpop_jkt|claims)$/;

/** Where a real provider asks for a password, this one asks who you would like to be. */
export function pickerRoutes(router: Router, provider: Provider, logins: Logins): void {
  router.all('/interaction/:uid', async (ctx) => {
    const interaction = await provider.interactionDetails(ctx.req, ctx.res).catch(() => undefined);
    if (!interaction) {
      ctx.status = 400;
      ctx.body = errorPage('This sign-in is over. Go back to the app and start again.');
    } else if (ctx.method === 'POST') {
      await answer(ctx, interaction);
    } else {
      ctx.body = pickerPage(logins.users, interaction.params);
    }
  });

  async function answer(ctx: Context, interaction: Interaction): Promise<void> {
    let typed: string | undefined;
    try {
      const fields = await readFields(ctx.req, MAX_FORM_BYTES);
      typed = textField(fields, 'claims');
      const result = fields.deny
        ? { error: 'access_denied' }
        : await approve(interaction, checkClaims(parseJson('Claims', typed ?? '', () => {})));
      ctx.status = 303;
      ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
    } catch (error) {
      if (!(error instanceof CloakroomError)) throw error;
      ctx.status = 400;
      ctx.body = pickerPage(logins.users, interaction.params, { typed, problem: error.message });
    }
  }

  async function approve(interaction: Interaction, given: DevUser): Promise<InteractionResults> {
    if (interaction.session) {
      // Drop the old session, or a change of user would sign the previous user out everywhere.
      await (await provider.Session.findByUid(interaction.session.uid))?.destroy();
      interaction.session = undefined;
      await interaction.persist();
    }
    const requested = textField(interaction.params, 'acr_values')?.split(' ')[0];
    const { sub, acr = requested, amr, auth_time } = logins.claimsOf(given);
    return { login: { accountId: sub, acr, amr, ts: auth_time }, consent: {}, given };
  }
}

function pickerPage(
  users: DevUser[],
  params: Record<string, unknown>,
  { typed, problem }: { typed?: string; problem?: string } = {},
): string {
  const hinted = users.find(({ sub, email }) => [sub, email].includes(params.login_hint ?? null));
  const buttons = users.map((user) => userButton(user, !problem && user === (hinted ?? users[0])));
  const requested = Object.entries(params).filter(
    ([name, value]) =>
      value !== undefined && value !== DEFAULT_AUDIENCE && !HIDDEN_PARAMS.test(name),
  );
  return page(
    'Who is signing in?',
    `<form method="post">${buttons.join('')}</form>
    <details ${problem ? 'open' : ''}><summary>Type the claims instead</summary><form method="post">
      ${problem ? `<p role="alert">${escape(problem)}</p>` : ''}
      <textarea name="claims" rows="8" aria-label="Claims, as JSON" spellcheck="false">${escape(typed ?? JSON.stringify(EXAMPLE, null, 2))}</textarea>
      <button class="primary">Sign in with these claims</button>
    </form></details>
    <details><summary>What the app asked for</summary>${definitions(requested)}</details>
    <form method="post" class="buttons">
      <button name="deny" value="yes">Deny</button>
      <a href="/" target="_blank">Test a failure</a>
    </form>`,
  );
}

function userButton({ sub, name, email, groups }: DevUser, focused: boolean): string {
  const label = String(name ?? sub);
  const detail = [email ?? sub, groups ?? []].flat().join(' · ');
  const [initial = ''] = label.toUpperCase();
  return `<button class="user" name="claims" value="${escape(JSON.stringify({ sub }))}"
    data-initial="${escape(initial)}" ${focused ? 'autofocus' : ''}>
    <span>Continue as ${escape(label)}</span> <small>${escape(detail)}</small></button>`;
}
