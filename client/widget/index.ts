export { mountDeviceLogin, type DeviceWidgetOptions } from './mount.js';
export type { DeviceWidgetStrings } from './strings.js';
