export { CloakroomStore } from './object.js';
export { durableStore } from './store.js';
