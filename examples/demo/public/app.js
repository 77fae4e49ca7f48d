/* global Cloakroom */
import { showDevices } from './devices.js';

const $ = (id) => document.getElementById(id);
const auth = Cloakroom.createClient();

auth.subscribe(({ status, user, connections, error }) => {
  if (status === 'loading') return;
  const signedIn = status === 'signed-in';
  $('status').textContent = signedIn ? `Signed in as ${user.name}` : 'Signed out';
  $('detail').textContent = signedIn
    ? 'The ticket is an HttpOnly cookie. No script can read it, or any token.'
    : 'There is no password: the demo provider lets you in with one click.';
  $('error').textContent = error?.message ?? '';
  $('token').textContent = signedIn ? `Token generation ${connections.demo.generation}` : '';
  $('popup').hidden = $('redirect').hidden = signedIn;
  $('expire').disabled = !signedIn;
  $('logout').hidden = !signedIn;
});
showDevices(auth, $('devices'), showError);

onClick('popup', () => auth.login({ mode: 'popup' }));
onClick('redirect', () => auth.login());

onClick('logout', async () => {
  await auth.logout();
  $('result').textContent = "await auth.fetch('/api/coats')";
});

onClick('call', () => call('/api/coats'));
onClick('open', () => call('/api/hours'));
onClick('admin', () => call('/api/admin/rail'));

// The API's challenge names the sign-in that it wants, as parameters to pass to the login.
onClick('safe', async () => {
  const challenge = (await call('/api/safe')).headers.get('www-authenticate') ?? '';
  const wanted = [...challenge.matchAll(/(acr_values|max_age)="(.*?)"/g)];
  const params = Object.fromEntries(wanted.map(([, name, value]) => [name, value]));
  $('challenge').hidden = wanted.length === 0;
  onClick('step-up', async () => {
    await auth.login({ mode: 'popup', params, loginHint: auth.state.user?.sub });
    await call('/api/safe');
  });
});

onClick('expire', async () => {
  const response = await auth.fetch('/api/expire-token', { method: 'POST' });
  if (response.ok) $('result').textContent = 'The token is dead. Now call the API again.';
});

async function call(path) {
  const response = await auth.fetch(path);
  $('result').textContent = `${response.status} ${JSON.stringify(await response.json(), null, 2)}`;
  $('challenge').hidden = true;
  return response;
}

function onClick(id, action) {
  $(id).onclick = () => action().catch(showError);
}

function showError(error) {
  if (error.code !== 'cancelled') $('error').textContent = error.message;
}

// Only for show: lists what the SDK sends, so that a refresh can be watched.
const plainFetch = window.fetch;
window.fetch = async (request, init) => {
  const response = await plainFetch(request, init);
  const { pathname } = new URL(request.url);
  if (!/^\/auth\/sessions?$/.test(pathname)) {
    const line = document.createElement('li');
    line.textContent = `${request.method} ${pathname} `;
    line.dataset.ok = response.ok;
    line.appendChild(document.createElement('b')).textContent = response.status;
    $('log').append(line);
    $('log').scrollTop = $('log').scrollHeight;
  }
  return response;
};
