import { generate } from 'lean-qr/nano';
import type { DeviceCode } from '../../shared/wire.js';
import type { DeviceWidgetStrings } from './strings.js';
import { part, style, units } from './styles.js';

const SVG = 'http://www.w3.org/2000/svg';
const HEADING = { role: 'heading', 'aria-level': '2' };
/** The widest code, in characters, that fits at full size. */
const CODE_LENGTH = 10;

/** Paths on a 40 by 40 grid. */
const ICONS = {
  loading: 'M12 20h.1M20 20h.1M28 20h.1',
  approved: 'M12 21l6 6 11-13',
  denied: 'M13 13l14 14m0-14L13 27',
  expired: 'M20 10v11l7 4',
  failed: 'M20 11v12m0 6h.1',
  idle: 'M11 29a9 7 0 0 1 18 0M20 10a4 4 0 1 0 .1 0',
};

export type Notice = keyof typeof ICONS;

export interface Screen {
  node: HTMLElement;
  /** What a screen reader says when it appears. */
  speech: string;
  /** Puts the parts side by side, or one under another. */
  arrange?(wide: boolean): void;
}

function icon(name: Notice): SVGElement {
  const svg = document.createElementNS(SVG, 'svg');
  style(svg, 'icon');
  svg.setAttribute('viewBox', '0 0 40 40');
  svg.setAttribute('aria-hidden', 'true');
  svg.appendChild(document.createElementNS(SVG, 'path')).setAttribute('d', ICONS[name]);
  return svg;
}

/*! QR codes by lean-qr, (c) David Evans, MIT licence. */
/** Black on white whatever the theme, since not every camera reads anything else. */
function qrCode(text: string, label: string): HTMLElement | undefined {
  const canvas = part('qr', [], { role: 'img', 'aria-label': label }, 'canvas');
  try {
    generate(text).toCanvas(canvas as HTMLCanvasElement, { off: [255, 255, 255] });
    return canvas;
  } catch {
    return undefined; // Too long for a QR code. The address and the code still work.
  }
}

export function noticeScreen(name: Notice, title: string, hint: string, buttons: Node[]): Screen {
  const column = part('column', [
    icon(name),
    part('title', [title], HEADING),
    hint && part('label', [hint]),
    buttons[0] && part('actions', buttons),
  ]);
  column.style.textAlign = 'center';
  return { node: part('screen', [column]), speech: `${title}\n${hint}` };
}

export function codeScreen(
  { userCode, verificationUri, verificationUriComplete }: DeviceCode,
  strings: DeviceWidgetStrings,
  countdown: Node,
  buttons: Node[],
): Screen {
  const address = verificationUri.replace(/^https:\/\/|\/$/g, '');
  const code = part('code', [userCode], { dir: 'ltr', translate: 'no' });
  code.style.fontSize = units(3 * Math.min(1, CODE_LENGTH / userCode.length));
  const column = part('column', [
    part('title', [strings.title], HEADING),
    part('label', [strings.visit]),
    // Left to right inside, yet aligned with the text around it.
    part('column', [part('address', [address], { dir: 'ltr', translate: 'no' }, 'span')]),
    part('label', [strings.enter]),
    code,
    part('warning', [strings.warning]),
    part('actions', buttons),
  ]);
  const qr = qrCode(verificationUriComplete ?? verificationUri, strings.scan);
  const aside = part('aside', [qr, qr && part('caption', [strings.scan]), countdown]);
  const node = part('screen', [column, aside]);
  const spelled = userCode.split('').join(' ');
  return {
    node,
    speech: `${strings.visit} ${address}\n${strings.enter} ${spelled}\n${strings.warning}`,
    arrange(wide) {
      style(node, 'screen', wide ? '' : ';flex-direction:column;text-align:center');
      style(column, 'column', wide ? ';flex:1' : '');
      style(aside, 'aside', wide ? `;width:${units(13)};margin:0 ${units(1)}` : ';margin-top:1em');
    },
  };
}
