// The provider's screens. The ones that come with oidc-provider load fonts from the internet.
import type { Configuration } from 'oidc-provider';
import { readPublic } from './site.js';

type DeviceFlow = NonNullable<Configuration['features']>['deviceFlow'];

const escape = (text: string): string => text.replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);

const page = (title: string, body: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<link rel="icon" href="data:,">
<style>${readPublic('style.css')}</style>
<body class="provider">
<main class="card"><p class="eyebrow">Demo identity provider</p><h1>${title}</h1>${body}</main>
</html>`;

export const consentPage = (path: string, user: { name: string; email: string }): string =>
  page(
    'Sign in to the demo',
    `<p>A real provider would ask for a password here. This one knows only ${user.email}.</p>
    <form method="post" action="${escape(path)}/approve" class="buttons">
      <button class="primary" type="submit" autofocus>Continue as ${user.name}</button>
      <button formaction="${escape(path)}/deny">Deny</button>
    </form>`,
  );

export const errorPage = (message: string): string =>
  page('That did not work', `<p>${escape(message)}</p>`);

export const devicePages: DeviceFlow = {
  userCodeInputSource(ctx, form, _out, error) {
    const declined = error?.name === 'AbortedError' || error?.message === 'access_denied';
    const problem = declined ? 'You declined that code.' : 'That code is wrong or has expired.';
    ctx.body = page(
      'Connect a TV',
      `<p>${error ? problem : ''} Enter the code that your TV shows.</p>${form}
      <div class="buttons"><button class="primary" form="op.deviceInputForm">Continue</button></div>`,
    );
  },
  userCodeConfirmSource(ctx, form, _client, _device, userCode) {
    ctx.body = page(
      'Is this the code on your TV?',
      `<p class="code">${escape(userCode)}</p>${form}
      <div class="buttons">
        <button class="primary" form="op.deviceConfirmForm" autofocus>Yes, continue</button>
        <button form="op.deviceConfirmForm" name="abort" value="yes">No, decline</button>
      </div>`,
    );
  },
  successSource(ctx) {
    ctx.body = page('Your TV is signed in', '<p>Close this tab and look at the TV.</p>');
  },
};
