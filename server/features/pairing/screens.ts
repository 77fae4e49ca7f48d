// What is inside the phone's pages. Every string is escaped, ours and the operator's too.
import escape from 'escape-html';
import type { PhoneStrings } from './config.js';

/** Paths on a 40 by 40 grid. */
const ICONS = {
  device: 'M10 12h20v13H10zM16 29h8',
  approved: 'M12 21l6 6 11-13',
  denied: 'M13 13l14 14m0-14L13 27',
  notAllowed: 'M13 19h14v10H13zM16 19v-4a4 4 0 0 1 8 0v4',
  expired: 'M20 10v11l7 4',
  failed: 'M20 11v12m0 6h.1',
};

export type Outcome = Exclude<keyof typeof ICONS, 'device'>;
export type FormError = 'wrongCode' | 'tooManyGuesses' | 'staleForm';

export interface Screen {
  name: string;
  title: string;
  html: string;
}

/** Where a page's forms go, and what each brings back besides the person's answer. */
export interface Form {
  action: string;
  fields: Record<string, string | undefined>;
}

export function entryScreen(
  strings: PhoneStrings,
  form: Form,
  typed = '',
  error?: FormError,
): Screen {
  const problem = error ? ' aria-invalid="true" aria-describedby="problem"' : '';
  const fields = `<div class="cloakroom-card"><label for="code">${escape(strings.codeLabel)}</label>
<input id="code" class="cloakroom-code" type="text" name="user_code" value="${escape(typed)}" placeholder="···-···-···" dir="ltr" required autofocus autocomplete="off" autocapitalize="characters" autocorrect="off" spellcheck="false"${problem}>
${error ? `<p id="problem" class="cloakroom-problem" role="alert">${escape(strings[error])}</p>` : ''}</div>
${warning(strings)}${button(strings.continue)}${button(strings.inspect, 'inspect')}`;
  return screen('enter', 'device', strings.enterTitle, strings.enterHint, post(form, fields));
}

export function confirmScreen(
  strings: PhoneStrings,
  form: Form,
  userCode: string,
  device: string,
): Screen {
  const code = `<dt>${escape(strings.codeLabel)}</dt><dd class="cloakroom-code" dir="ltr" translate="no">${escape(userCode)}</dd>`;
  const html =
    card(code + deviceRow(strings, device)) +
    warning(strings) +
    post(form, button(strings.approve)) +
    post(form, button(strings.decline, 'decline'));
  return screen('confirm', 'device', strings.confirmTitle, strings.confirmHint, html);
}

export function outcomeScreen(
  strings: PhoneStrings,
  outcome: Outcome,
  { device, code = '', next }: { device?: string; code?: string; next: string },
): Screen {
  const label = outcome === 'failed' ? strings.retry : strings.anotherCode;
  const html =
    (device === undefined ? '' : card(deviceRow(strings, device))) +
    (outcome === 'approved'
      ? ''
      : `<a class="cloakroom-button" href="${escape(next)}">${escape(label)}</a>`);
  return screen(
    outcome,
    outcome,
    strings[outcome],
    strings[`${outcome}Hint`].replace('{code}', code),
    html,
  );
}

function screen(
  name: string,
  icon: keyof typeof ICONS,
  title: string,
  hint: string,
  rest: string,
): Screen {
  const picture = `<svg class="cloakroom-icon" viewBox="0 0 40 40" aria-hidden="true"><path d="${ICONS[icon]}"/></svg>`;
  return {
    name,
    title,
    html: `${picture}\n<h1>${escape(title)}</h1><p>${escape(hint)}</p>\n${rest}`,
  };
}

function post({ action, fields }: Form, html: string): string {
  const hidden = Object.entries(fields).map(([name, value]) =>
    value ? `<input type="hidden" name="${name}" value="${escape(value)}">` : '',
  );
  return `<form method="post" action="${escape(action)}">${html}${hidden.join('')}</form>\n`;
}

/** The button with no `intent` approves. */
function button(label: string, intent?: string): string {
  const attributes = intent
    ? `class="cloakroom-button cloakroom-quiet" name="intent" value="${intent}"`
    : 'class="cloakroom-button"';
  return `<button type="submit" ${attributes}>${escape(label)}</button>`;
}

function card(rows: string): string {
  return `<dl class="cloakroom-card">${rows}</dl>`;
}

function deviceRow(strings: PhoneStrings, device: string): string {
  return `<dt>${escape(strings.deviceLabel)}</dt><dd><bdi>${escape(device || strings.unknownDevice)}</bdi></dd>`;
}

function warning(strings: PhoneStrings): string {
  return `<p class="cloakroom-warning">${escape(strings.warning)}</p>`;
}
