import type { Screen } from './screens.js';
import { dress } from './styles.js';

/** Televisions may crop a twentieth of the picture at each edge. */
const OVERSCAN = 0.05;
/** The width of each layout, in em. A 1080p screen gets 40 pixels to the em. */
const WIDE_EMS = 48;
const NARROW_EMS = 22;
/** A box without a height of its own is stacked below this width, in pixels. */
const NARROW_BELOW = 640;
const SMALLEST_EM = 8;

/** Whether the element is all that the page has to show, as on a TV's sign-in page. */
export const isWholePage = (element: HTMLElement): boolean =>
  element.parentNode === document.body &&
  element.clientWidth > innerWidth * (1 - OVERSCAN) &&
  !element.clientHeight &&
  !document.body.innerText.trim();

/** Scales a screen to its element, which may have a height of its own or take the widget's. */
export function fit(root: HTMLElement, screen: Screen, fill: boolean): void {
  // With the screen out of the flow, the root's height is only what the element offers.
  screen.node.style.position = 'absolute';
  dress(root, 'device', `;height:100%${fill ? ';position:fixed;top:0;left:0;width:100%' : ''}`);
  const width = root.clientWidth;
  const offered = root.clientHeight;
  screen.node.style.position = '';

  const wide = offered ? width > offered * 1.15 : width >= NARROW_BELOW;
  const height = offered || (wide ? Math.min((width * 9) / 16, innerHeight) : Infinity);
  const margin = OVERSCAN * Math.min(width, height);
  screen.arrange?.(wide);
  root.style.padding = `${margin}px ${OVERSCAN * width}px`;
  if (!offered) root.style.minHeight = `${wide ? height : width}px`;

  // Long addresses and translations need a smaller em than the layout was drawn for.
  let em = wide ? width / WIDE_EMS : width / NARROW_EMS;
  do {
    root.style.fontSize = `${em}px`;
    em *= 0.95;
  } while (screen.node.offsetHeight > height * (1 - 2 * OVERSCAN) && em > SMALLEST_EM);
}
