import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** One address in front of a store, as a managed service has, on a network that a test can break. */
export async function startStoreAddress(port: number) {
  const sockets = new Set<Socket>();
  let cut = false;
  let losses: RegExp[] = [];

  const server = createServer((client) => {
    const store = connect(port, '127.0.0.1');
    let doomed = false;
    for (const socket of [client, store]) {
      sockets.add(socket.setNoDelay().on('error', () => {}));
      socket.on('close', () => (sockets.delete(socket), client.destroy(), store.destroy()));
    }
    client.on('data', (bytes) => {
      if (cut || doomed) return;
      const loss = losses.find((pattern) => pattern.test(bytes.toString('latin1')));
      if (loss) losses = losses.toSpliced(losses.indexOf(loss), 1);
      doomed = Boolean(loss);
      // The store acts on all that it has been sent, and only then hangs up.
      if (doomed) store.end(bytes);
      else store.write(bytes);
    });
    store.on('data', (bytes) => cut || doomed || client.write(bytes));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port: ownPort } = server.address() as AddressInfo;
  const hangUp = () => sockets.forEach((socket) => socket.destroy());

  return {
    port: ownPort,
    url: `redis://127.0.0.1:${ownPort}`,
    /** As a change of DNS does, this leaves open connections where they are. */
    pointAt: (next: number) => void (port = next),
    /** The next command that matches takes effect, but its connection drops before the reply. */
    loseReplyTo: (command: RegExp) => void losses.push(command),
    repliesToLose: () => losses.length,
    /** Nothing passes, and nothing says so. */
    cut: () => void (cut = true),
    mend: () => ((cut = false), hangUp()),
    async close() {
      hangUp();
      await once(server.close(), 'close');
    },
  };
}
