import { createElement, useEffect, useRef, type CSSProperties, type ReactElement } from 'react';
import { mountDeviceLogin, type DeviceWidgetOptions } from '../widget/mount.js';

export interface DeviceWidgetProps extends DeviceWidgetOptions {
  className?: string;
  style?: CSSProperties;
}

/** The TV widget. It starts again only when its settings change, not with each new callback. */
export function DeviceWidget(props: DeviceWidgetProps): ReactElement {
  const { client, baseUrl, packagedApp, provider, strings, className, style } = props;
  const element = useRef<HTMLDivElement>(null);
  const latest = useRef(props);
  useEffect(() => {
    latest.current = props;
  });

  useEffect(() => {
    if (!element.current) return;
    return mountDeviceLogin(element.current, {
      ...latest.current,
      onLogin: (state) => latest.current.onLogin?.(state),
      onError: (error) => latest.current.onError?.(error),
      onCancel: () => latest.current.onCancel?.(),
    }).destroy;
  }, [client, baseUrl, packagedApp, provider, JSON.stringify(strings)]);

  return createElement('div', { ref: element, className, style });
}
