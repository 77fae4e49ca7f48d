// Text is sized in em, and the code and pictures in units: `fit` sets both. Chromium 53 has
// flexbox, but neither grid nor `gap`.
export const UNIT = '--cloakroom-unit';
export const units = (count: number): string => `calc(var(${UNIT})*${count})`;

const BACKGROUND = 'var(--cloakroom-background,#11151c)';
const TEXT = 'var(--cloakroom-text,#f6f4ef)';
const MUTED = 'var(--cloakroom-muted,#b4bcc9)';
const ACCENT = 'var(--cloakroom-accent,#f5c56b)';
const PANEL = 'var(--cloakroom-panel,#222a37)';
const CENTRED = 'display:flex;align-items:center;justify-content:center;';

/** By part. Each part also has the class `cloakroom-PART`. */
const STYLES = {
  device: `${CENTRED}position:relative;box-sizing:border-box;overflow:hidden;outline:0;background:${BACKGROUND};color:${TEXT};font-family:var(--cloakroom-font,system-ui,sans-serif);line-height:1.3;word-wrap:break-word`,
  screen: `${CENTRED}flex:none;width:100%;max-width:42em`,
  column: 'max-width:100%;min-width:0',
  title: 'font-size:1.8em;font-weight:700',
  label: `margin-top:.9em;color:${MUTED}`,
  address: 'font-size:1.4em;font-weight:700',
  // The first of these fonts that a device has tells 0 from O and 1 from l.
  code: `display:inline-block;margin-top:.12em;padding:.08em .35em;border-radius:.16em;background:${PANEL};color:${ACCENT};font-weight:700;font-family:var(--cloakroom-code-font,"DejaVu Sans Mono",Menlo,Consolas,monospace);letter-spacing:.06em;white-space:nowrap`,
  warning: `margin-top:1em;font-size:.9em;color:${MUTED}`,
  aside: 'flex:none;text-align:center',
  qr: `display:block;margin:0 auto;width:${units(13)};border-radius:.5em;image-rendering:pixelated`,
  caption: `margin-top:.7em;font-size:.85em;color:${MUTED}`,
  countdown: 'margin-top:.2em;font-size:.85em;font-variant-numeric:tabular-nums',
  icon: `display:block;margin:0 auto .8em;width:${units(4.5)};height:${units(4.5)};border-radius:50%;background:${PANEL};fill:none;stroke:${ACCENT};stroke-width:2.4;stroke-linecap:round;stroke-linejoin:round`,
  actions: 'margin:.9em -.4em 0',
  button: `margin:.4em;padding:.5em 1.3em;border:0;border-radius:2em;font:inherit;font-weight:700;cursor:pointer;background:${PANEL};color:${TEXT};outline:0`,
  announcer: 'position:absolute;width:1px;height:1px;overflow:hidden;opacity:0',
};

export const ALERT = `;font-weight:700;color:${ACCENT}`;
/** The transparent outline is what shows in a forced-colours mode. */
const FOCUSED = `;background:${TEXT};color:${PANEL};box-shadow:0 0 0 .14em ${BACKGROUND},0 0 0 .3em ${ACCENT};outline:solid transparent`;

export type Part = keyof typeof STYLES;

/** Sets styles through the CSSOM, which a Content-Security-Policy allows, unlike a style sheet. */
export function style(node: HTMLElement | SVGElement, name: Part, extra = ''): void {
  node.setAttribute('class', `cloakroom-${name}`);
  node.style.cssText = STYLES[name] + extra;
}

/** Strings among the children become text, never markup. */
export function part(
  name: Part,
  children: (Node | string | undefined)[] = [],
  attributes: Record<string, string> = {},
  tag = 'div',
): HTMLElement {
  const node = document.createElement(tag);
  style(node, name);
  for (const key in attributes) node.setAttribute(key, attributes[key] as string);
  for (const child of children) {
    if (child) node.appendChild(typeof child === 'string' ? document.createTextNode(child) : child);
  }
  return node;
}

export function button(label: string, press: () => void): HTMLElement {
  const node = part('button', [label], { type: 'button' }, 'button');
  node.onclick = press;
  node.onfocus = () => style(node, 'button', FOCUSED);
  node.onblur = () => style(node, 'button');
  return node;
}
