// A Worker whose BFF is made in global scope, from the test's configuration.
import { env } from 'cloudflare:workers';
import { CloakroomStore as Original, durableStore } from '../../../dist/server/cloudflare/index.js';
import { createSite } from './remote-site.js';

/** Also shows a test what is in its storage. */
export class CloakroomStore extends Original {
  constructor(state) {
    super(state);
    this.storage = state.storage;
  }

  async fetch(request) {
    if (request.method === 'POST') return super.fetch(request);
    return Response.json([(await this.storage.list()).size, await this.storage.getAlarm()]);
  }
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const durable = durableStore(env.SESSIONS);
let isDown = false;

/** With a store that answers at once, work that workerd would cancel is over before the reply. */
const slow = Object.fromEntries(
  Object.entries(durable).map(([name, method]) => [
    name,
    async (...args) => {
      await sleep(20);
      if (isDown) throw new Error('The store is down');
      return method(...args);
    },
  ]),
);

const { store, ...config } = JSON.parse(env.CONFIG);
const { bff, fetch } = createSite({
  ...config,
  store: store === 'durable' ? slow : store,
  onSignIn: () => ({ plan: 'free' }),
});
bff.on('login', () => sleep(200).then(() => console.log('The listener has finished.')));

export default {
  async fetch(request) {
    const [, action, name] = /\/test\/(\w+)\/?(\w*)/.exec(request.url) ?? [];
    if (action === 'store') {
      const args = (await request.json()).map((arg) => arg ?? undefined);
      return Response.json({ result: await durable[name](...args) });
    }
    if (action === 'storage') return env.SESSIONS.getByName(name).fetch(request);
    if (action === 'down') return Response.json((isDown = name === 'yes'));
    return fetch(request);
  },
};
