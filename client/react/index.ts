export { DeviceLogin, type DeviceLoginProps } from './device-login.js';
export { useAuth, type Auth } from './use-auth.js';
