import escape from 'escape-html';

const STYLE = `
:root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif;
  --page: #eef1f6; --card: #fff; --line: #cfd6e2; --text: #171c26; --muted: #505a6b;
  --accent: #2b50c8; --bad: #b3261e; --mono: ui-monospace, Menlo, Consolas, monospace }
@media (prefers-color-scheme: dark) { :root { --page: #11151c; --card: #1a202b; --line: #3a4558;
  --text: #f6f4ef; --muted: #b4bcc9; --accent: #9db4ff; --bad: #ff9f94 } }
* { box-sizing: border-box; margin: 0 }
body { display: grid; place-items: center; min-height: 100vh; padding: 1rem;
  background: var(--page); color: var(--text) }
main, form, details > form, dl, .rows { display: grid; grid-template-columns: minmax(0, 1fr); gap: .6rem }
main { gap: 1rem; width: min(100%, 32rem); padding: clamp(1.2rem, 5vw, 2rem); overflow-wrap: anywhere;
  border: 1px solid var(--line); border-radius: 1rem; background: var(--card) }
h1 { font-size: 1.5rem; line-height: 1.2 }
h2 { font-size: 1rem }
p, small, dt { color: var(--muted) }
a, summary { color: var(--accent); cursor: pointer }
code, dd, textarea { font: .85rem/1.5 var(--mono) }
dl { grid-template-columns: auto minmax(0, 1fr); gap: .2rem 1rem; align-items: baseline; font-size: .85rem }
details > :not(summary) { margin-top: .6rem }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }
button, textarea, input { padding: .6rem 1rem; border: 1px solid var(--line); border-radius: .6rem;
  background: none; color: inherit }
button { font: inherit; font-weight: 600; cursor: pointer }
button:hover { border-color: var(--accent) }
textarea { resize: vertical }
input, .code { font: 700 1.8rem var(--mono); color: var(--text) }
.eyebrow { color: var(--accent); font-size: .75rem; font-weight: 700; letter-spacing: .1em; text-transform: uppercase }
.primary { border-color: var(--accent); background: var(--accent); color: var(--card) }
.buttons { display: flex; flex-wrap: wrap; gap: .6rem; align-items: center; justify-content: space-between }
.user { display: grid; grid-template-columns: auto minmax(0, 1fr); column-gap: .8rem; text-align: start }
.user::before { content: attr(data-initial) / ''; grid-row: span 2; align-self: center; width: 2.5rem;
  border-radius: 50%; background: var(--accent); color: var(--card); line-height: 2.5rem; text-align: center }
.user small { font-weight: 400 }
.control { grid-template-columns: 9.5rem minmax(0, 1fr); gap: 1rem; align-items: center; font-size: .9rem }
[role=alert] { color: var(--bad) }
[role=status] { padding: .6rem 1rem; border-radius: .6rem; background: var(--page); color: var(--text) }`;

/** `html` must be escaped already. Nothing is loaded from elsewhere. */
export function page(title: string, html: string): string {
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>${escape(title)}</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<main><p class="eyebrow">Cloakroom’s local provider</p><h1>${escape(title)}</h1>${html}</main></html>`;
}

export function errorPage(message: string): string {
  return page('That did not work', `<p role="alert">${escape(message)}</p>`);
}

export function definitions(entries: [term: string, value: unknown][]): string {
  const rows = entries.map(
    ([term, value]) => `<dt>${escape(term)}</dt><dd>${escape([value].flat().join(' '))}</dd>`,
  );
  return `<dl>${rows.join('')}</dl>`;
}
