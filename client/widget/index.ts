export { mountDeviceLogin, type DeviceWidgetOptions } from './mount.js';
export type { DeviceLoginStrings } from './strings.js';
