const escape = (text) => String(text).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

const page = (title, body) => `<!doctype html>
<html lang="en">
  <meta charset="utf-8" />
  <meta name="viewport" content="width=device-width" />
  <title>Cloakroom example</title>
  <h1>${escape(title)}</h1>
  ${body}
  <p><a href="/">Home</a> · <a href="/account">Your account</a></p>
</html>`;

const CONTROLS = `<button id="call">Call the API</button>
  <button id="logout">Sign out</button>
  <p><output id="reply"></output></p>
  <script src="/auth/sdk.js"></script>
  <script>
    const auth = Cloakroom.createClient();
    const $ = (id) => document.getElementById(id);
    const show = (text) => ($('reply').textContent = text);
    $('call').onclick = () => auth.fetch('/api/me').then((reply) => reply.text()).then(show, show);
    $('logout').onclick = () => auth.logout().then(() => location.reload(), show);
  </script>`;

export const homePage = (user) =>
  user
    ? page(`Hello, ${user.name ?? user.sub}`, CONTROLS)
    : page('Signed out', '<p><a href="/auth/login">Sign in</a></p>');

export const accountPage = (answer) =>
  page('Your account', `<p>The API told the server: <output>${escape(answer)}</output></p>`);
