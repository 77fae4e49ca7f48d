import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { createGate } from '../support/time.js';

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

test('replies that come at once each arrive whole, whatever their size and framing', async () => {
  const { api, signedIn } = await startRig();
  const visitor = await signedIn();
  const reply = fc.record({
    pieces: fc.array(fc.constantFrom(0, 1, 1024, 8192, 8193, 70_000), { maxLength: 3 }),
    chunked: fc.boolean(),
  });

  await fc.assert(
    fc.asyncProperty(fc.array(reply, { minLength: 2, maxLength: 8 }), async (replies) => {
      const bodies = replies.map(({ pieces }, i) =>
        pieces.map((size) => Buffer.alloc(size, EVERY_BYTE.subarray(i))),
      );
      const allArrived = createGate();
      let arrived = 0;
      api.respond(async (req, res) => {
        if (++arrived === replies.length) allArrived.open();
        await allArrived.opened;
        const i = Number(req.headers['x-reply']);
        if (!replies[i].chunked) res.setHeader('content-length', Buffer.concat(bodies[i]).length);
        for (const piece of bodies[i]) res.write(piece);
        res.end();
      });

      const received = await Promise.all(
        replies.map((_, i) => visitor.call('/api/x', { headers: { 'x-reply': i } })),
      );
      for (const [i, { bytes }] of received.entries()) {
        expect(bytes.equals(Buffer.concat(bodies[i])), `reply ${i}`).toBe(true);
      }
    }),
    { seed: 1, numRuns: 20 },
  );
});

test('pipelined calls are answered in order, though the API answers the last first', async () => {
  const { api, signedIn, url } = await startRig();
  const { cookieHeader } = await signedIn();
  const secondAnswered = createGate();
  api.respond(async (req, res) => {
    if (req.url === '/v1/first') await secondAnswered.opened;
    res.end(`<${req.url}>`, secondAnswered.open);
  });

  const call = (path, connection) =>
    `GET /api/${path} HTTP/1.1\r\nHost: x\r\nX-CSRF: 1\r\nCookie: ${cookieHeader}\r\n` +
    `Connection: ${connection}\r\n\r\n`;
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(call('first', 'keep-alive') + call('second', 'close'));
  expect((await text(socket)).match(/<.*?>/g)).toEqual(['</v1/first>', '</v1/second>']);
});

test('a reply that breaks as it begins still gives its head, so the call is not repeated', async () => {
  const { api, signedIn } = await startRig();
  const visitor = await signedIn();
  api.respond((req) =>
    req.socket.end(
      'HTTP/1.1 201 Created\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\nnot a size',
    ),
  );
  const browser = await visitor.open('/api/orders', { method: 'POST', headers: { 'x-csrf': '1' } });
  expect(browser.statusCode).toBe(201);
  await expect(text(browser)).rejects.toThrow('aborted');
});
