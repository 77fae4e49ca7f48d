import { fill, formatTime, type DeviceWidgetStrings } from './strings.js';
import { ALERT, part, style } from './styles.js';

export interface Countdown {
  node: HTMLElement;
  /** Resets the seconds left to the server's figure, which corrects for time spent asleep. */
  update(reconnecting: boolean, expiresIn?: number): void;
  stop(): void;
}

/** Counts on the monotonic clock, because a TV's date may be anything, and may jump. */
export function createCountdown(strings: DeviceWidgetStrings): Countdown {
  const node = part('countdown', [], { role: 'timer' });
  let endsAt = 0;
  let timer: ReturnType<typeof setInterval> | undefined;
  const stop = (): void => clearInterval(timer);
  const tick = (): void => {
    node.textContent = fill(strings.expiresIn, formatTime((endsAt - performance.now()) / 1000));
  };

  return {
    node,
    stop,
    update(reconnecting, expiresIn) {
      stop();
      style(node, 'countdown', reconnecting ? ALERT : '');
      if (reconnecting) return void (node.textContent = strings.reconnecting);
      if (expiresIn !== undefined) endsAt = performance.now() + expiresIn * 1000;
      timer = setInterval(tick, 250);
      tick();
    },
  };
}
