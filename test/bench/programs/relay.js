// The bare forwarder, sending its replies as ours does. What ours loses to this is its checks.
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { Outbox } from '../../../dist/server/proxy/outbox.js';
import { Relay } from '../../../dist/server/proxy/relay.js';

const pool = new Pool(process.env.UPSTREAM);
const outbox = new Outbox();
const server = createServer((req, res) => {
  pool.dispatch(
    { method: req.method, path: req.url, headers: req.headers, blocking: false },
    new Relay(res, outbox, { onHead: (_, headers) => headers, onFailure: () => res.destroy() }),
  );
});
server.listen(Number(process.env.PORT), '127.0.0.1');
