import { CHANNEL } from '../shared/names.js';
import { listen } from './async.js';

/** Reaches the other clients of this origin, in this tab and in others. */
export interface Tabs {
  post(message: unknown): void;
  listen(listener: (message: unknown) => void): () => void;
}

export function openTabs(): Tabs {
  // An old TV has no BroadcastChannel, and no second tab either: there an event will do.
  const channel = window.BroadcastChannel ? new BroadcastChannel(CHANNEL) : undefined;
  return {
    post: (data) =>
      channel ? channel.postMessage(data) : dispatchEvent(new MessageEvent(CHANNEL, { data })),
    listen: (listener) =>
      listen<MessageEvent>(channel ?? window, channel ? 'message' : CHANNEL, (event) =>
        listener(event.data),
      ),
  };
}
