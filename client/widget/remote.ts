import { listen } from '../async.js';

// Key codes, since many remotes report no `key`.
const OK = 13;
const LEFT = 37;
const RIGHT = 39;
const DOWN = 40;
/** Backspace, Escape, webOS's Back and Tizen's Back. */
const BACK = [8, 27, 461, 10009];

/**
 * Operates the root's buttons from a remote control. A key that does nothing here is left to the
 * app. `back` returns whether it handled the key.
 */
export function listenToRemote(root: HTMLElement, back: () => boolean): () => void {
  function act({ keyCode, repeat }: KeyboardEvent): boolean {
    if (BACK.includes(keyCode)) return repeat || back();
    const buttons = Array.from(root.querySelectorAll('button'));
    const index = buttons.indexOf(document.activeElement as HTMLButtonElement);
    const forward = getComputedStyle(root).direction === 'rtl' ? LEFT : RIGHT;
    const isArrow = keyCode >= LEFT && keyCode <= DOWN;
    const step = keyCode === forward || keyCode === DOWN ? 1 : -1;
    const target = buttons[index < 0 ? 0 : isArrow ? index + step : index];
    if (!target || !(isArrow || keyCode === OK)) return false;
    target.focus();
    // A held key would otherwise go on to press the next screen's button.
    if (keyCode === OK && !repeat) target.click();
    return true;
  }

  return listen<KeyboardEvent>(document, 'keydown', (event) => {
    if (!event.defaultPrevented && mayTakeFocus(root) && act(event)) event.preventDefault();
  });
}

/** The widget never takes keys or the focus from the rest of the page, nor while it is hidden. */
export function mayTakeFocus(root: HTMLElement): boolean {
  const active = document.activeElement;
  return root.offsetWidth > 0 && (!active || active === document.body || root.contains(active));
}
