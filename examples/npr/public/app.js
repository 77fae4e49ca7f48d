/* global Cloakroom */
// In the syntax of 2018's televisions, like tv.js and npr.js themselves.
const $ = (id) => document.getElementById(id);
const auth = Cloakroom.createClient();
const npr = Cloakroom.createNprClient(auth);

let status;
let widget;
let stories = [];

auth.subscribe((state) => {
  if (state.status === status) return;
  status = state.status;
  $('signed-out').hidden = status !== 'signed-out';
  $('home').hidden = status !== 'signed-in';
  if (widget) widget.destroy();
  widget = status === 'signed-out' && Cloakroom.mountDeviceLogin($('login'), { client: auth });
  if (status === 'signed-in') load();
});

function load() {
  $('notice').textContent = '';
  $('like').focus();
  npr.getUser().then(showListener).catch(showError);
  npr.getRecommendations().then((list) => showStories(list.items), showError);
}

function showListener({ attributes: { firstName, lastName, organizations } }) {
  $('listener').textContent = `${firstName} ${lastName}`;
  return npr.getStationById(organizations[0].id).then(({ attributes: { brand } }) => {
    $('frequency').textContent = brand.frequency;
    $('station').textContent = brand.name;
    $('tagline').textContent = `${brand.call} ${brand.band} · ${brand.tagline}`;
  });
}

function showStories(list) {
  stories = list;
  const story = list[0].attributes;
  $('cover').className = artOf(story);
  $('program').textContent = byline(story);
  $('title').textContent = story.title;
  $('description').textContent = story.description;
  $('next').textContent = '';
  for (const item of list.slice(1, 5)) $('next').appendChild(card(item));
}

function card(item) {
  const button = document.createElement('button');
  const add = (tag, properties) =>
    button.appendChild(Object.assign(document.createElement(tag), properties));
  add('span', { className: artOf(item.attributes) });
  add('b', { textContent: item.attributes.title });
  add('small', { textContent: byline(item.attributes) });
  button.onclick = () => {
    showStories([item].concat(stories.filter((other) => other !== item)));
    $('like').focus();
  };
  return button;
}

/** NPR answers a rating with what should play next. */
function rate(rating, thanks) {
  if (stories.length === 0) return load();
  npr.rate(stories[0], { rating }).then((list) => {
    $('notice').textContent = thanks;
    showStories(list.items);
  }, showError);
}

const showError = (error) => ($('notice').textContent = error.message);
const byline = ({ program, duration }) => `${program} · ${Math.round(duration / 60)} min`;
const artOf = ({ uid }) => `art art-${uid.charCodeAt(uid.length - 1) % 6}`;

$('like').onclick = () => rate('THUMBUP', 'Rating sent. You’ll hear more like that.');
$('skip').onclick = () => rate('SKIP', 'Skipped.');
$('logout').onclick = () => auth.logout().catch(showError);

// The remote control. Old TVs report only `keyCode`.
const MOVES = { 37: [0, -1], 38: [-1, 0], 39: [0, 1], 40: [1, 0] };
document.addEventListener('keydown', (event) => {
  const move = status === 'signed-in' && MOVES[event.keyCode];
  if (!move) return;
  event.preventDefault();
  const rows = [[$('logout')], [$('like'), $('skip')], Array.from($('next').children)];
  const row = rows.findIndex((buttons) => buttons.includes(document.activeElement));
  if (row < 0) return $('like').focus();
  const column = move[0] ? 0 : rows[row].indexOf(document.activeElement) + move[1];
  const target = (rows[row + move[0]] || [])[column];
  if (target) target.focus();
});

// Stands in for the phone: turns the address and the code on the screen into a link.
new MutationObserver(() => {
  const address = document.querySelector('.cloakroom-address');
  const code = document.querySelector('.cloakroom-code');
  $('phone').hidden = !code;
  if (code) $('approve').href = `${address.textContent}?code=${code.textContent}`;
}).observe($('login'), { childList: true, subtree: true });
