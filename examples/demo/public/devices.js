/** Keeps a list of the user's sessions in `list`, each but this one with a way to sign it out. */
export function showDevices(auth, list, onError) {
  let latest = 0;

  async function update() {
    const sequence = ++latest;
    const sessions = auth.state.status === 'signed-in' ? await auth.sessions() : [];
    if (sequence === latest) list.replaceChildren(...sessions.map(row));
  }

  function row({ id, current, kind, age }) {
    const item = document.createElement('li');
    const name = current ? 'This browser' : kind === 'device' ? 'A TV' : 'Another browser';
    item.textContent = `${name}, signed in ${age < 60 ? 'just now' : `${Math.floor(age / 60)} min ago`}`;
    if (current) return item;
    const button = item.appendChild(document.createElement('button'));
    button.textContent = 'Sign it out';
    button.onclick = () => auth.endSession(id).then(update).catch(onError);
    return item;
  }

  const refresh = () => update().catch(onError);
  auth.subscribe(refresh);
  // A TV signs in while this tab is in the background.
  addEventListener('focus', refresh);
}
