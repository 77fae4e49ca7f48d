import type { Screen } from './screens.js';
import { style, UNIT } from './styles.js';

/** Televisions may crop a twentieth of the picture at each edge. */
const OVERSCAN = 0.05;
/** The width of each layout, in units. A 1080p screen gets 40 pixels to the unit. */
const WIDE_UNITS = 48;
const NARROW_UNITS = 25;
/** A box without a height of its own is stacked below this width, in pixels. */
const NARROW_BELOW = 640;
const SMALLEST_UNIT = 4;
/** In a small box the code and the pictures shrink first, so that text keeps this size. */
const LEGIBLE_PIXELS = 12;

/** Whether the element is all that the page has to show, as on a TV's sign-in page. */
export const isWholePage = (element: HTMLElement): boolean =>
  element.parentNode === document.body &&
  element.clientWidth > innerWidth * (1 - OVERSCAN) &&
  !element.clientHeight &&
  !document.body.innerText.trim();

/** Scales a screen to its element, which may have a height of its own or take the widget's. */
export function fit(root: HTMLElement, screen: Screen, fill: boolean): void {
  const scrolled = scrollY;
  // With the screen out of the flow, the root's height is only what the element offers.
  screen.node.style.position = 'absolute';
  style(root, 'device', `;height:100%${fill ? ';position:fixed;top:0;left:0;width:100%' : ''}`);
  const width = root.clientWidth;
  const ownHeight = root.clientHeight;
  screen.node.style.position = '';

  const wide = ownHeight ? width > ownHeight * 1.15 : width >= NARROW_BELOW;
  const height = ownHeight || (wide ? Math.min((width * 9) / 16, innerHeight) : Infinity);
  const margin = OVERSCAN * Math.min(width, height);
  screen.arrange?.(wide);
  root.style.padding = `${margin}px ${OVERSCAN * width}px`;
  if (!ownHeight) root.style.minHeight = `${wide ? height : width}px`;

  // Long addresses and translations need a smaller unit than the layout was drawn for.
  let unit = width / (wide ? WIDE_UNITS : NARROW_UNITS);
  do {
    root.style.setProperty(UNIT, `${unit}px`);
    root.style.fontSize = `${Math.max(unit, Math.min(unit * 1.6, LEGIBLE_PIXELS))}px`;
    unit *= 0.95;
  } while (screen.node.offsetHeight > height * (1 - 2 * OVERSCAN) && unit > SMALLEST_UNIT);
  // The page was shorter for a moment, which may have scrolled it.
  if (scrollY !== scrolled) scrollTo(scrollX, scrolled);
}
