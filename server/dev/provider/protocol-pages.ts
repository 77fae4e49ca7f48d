// Replacements for oidc-provider's built-in pages, which load fonts from the internet.
import escape from 'escape-html';
import type { Configuration } from 'oidc-provider';
import { errorPage, page } from './layout.js';

type Features = NonNullable<Configuration['features']>;

export const renderError: Configuration['renderError'] = (ctx, out) => {
  ctx.body = errorPage(out.error_description ?? out.error);
};

export const devicePages: Features['deviceFlow'] = {
  userCodeInputSource(ctx, form, _out, error) {
    const declined = error?.name === 'AbortedError' || error?.message === 'access_denied';
    const problem = declined ? 'You declined that code.' : 'That code is wrong or has expired.';
    ctx.body = page(
      'Connect a device',
      `${error ? `<p role="alert">${problem}</p>` : ''}<p>Enter the code that it shows.</p>${form}
      <div class="buttons"><button class="primary" form="op.deviceInputForm">Continue</button></div>`,
    );
  },
  userCodeConfirmSource(ctx, form, _client, _device, userCode) {
    ctx.body = page(
      'Is this the code on your device?',
      `<p class="code">${escape(userCode)}</p><div class="buttons">
        <button class="primary" form="op.deviceConfirmForm" autofocus>Yes, continue</button>
        <button form="op.deviceConfirmForm" name="abort" value="yes">No, decline</button>
      </div><div hidden>${form}</div>`,
    );
  },
  successSource(ctx) {
    ctx.body = page('Your device is signed in', '<p>You can close this tab.</p>');
  },
};

export const logoutPages: Features['rpInitiatedLogout'] = {
  logoutSource(ctx, form) {
    ctx.body = page(
      'Sign out here too?',
      `<div class="buttons">
        <button class="primary" form="op.logoutForm" name="logout" value="yes" autofocus>Yes, sign out</button>
        <button form="op.logoutForm">No, stay signed in</button>
      </div><div hidden>${form}</div>`,
    );
  },
  postLogoutSuccessSource(ctx) {
    ctx.body = page('You are signed out', '<p>You can close this tab.</p>');
  },
};
