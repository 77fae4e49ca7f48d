import { describe, expect, test } from 'vitest';
import { newUserCode } from '../../../server/features/pairing/codes.js';
import { inAnotherProcess, OpenStore, sharedStores } from '../../support/stores.js';
import { advanceClock } from '../../support/time.js';
import { screenOf, startPairing, submit, type } from './rig.js';

const WRONG = 'BBB-BBB-BBB';
const look = (phone, code: string) =>
  phone.send(`/auth/activate?user_code=${encodeURIComponent(code)}`);
const from = (site, address: string) =>
  Object.assign(site.visitor(), { headers: { 'x-forwarded-for': address } });

test('codes are nine letters from nineteen, with no vowel and no look-alike', () => {
  const codes = Array.from({ length: 1000 }, newUserCode);
  expect(codes.filter((code) => !/^\w{3}-\w{3}-\w{3}$/.test(code))).toEqual([]);
  for (const place of [0, 1, 2, 4, 5, 6, 8, 9, 10]) {
    const letters = [...new Set(codes.map((code) => code[place]))].sort().join('');
    expect(letters).toBe('BCDFGHJKMNPQRSTVWXZ');
  }
});

test('a code is forgiven its case, spaces, dashes and width', async () => {
  const { phone, code } = await startPairing();
  const { userCode } = code;
  const wide = userCode.replace(/\w/g, (letter) =>
    String.fromCharCode(letter.charCodeAt(0) + 0xfee0),
  );
  const spellings = [
    userCode.toLowerCase(),
    userCode.replaceAll('-', ''),
    ` ${[...userCode].join(' ')} `,
    userCode.replaceAll('-', '\u2013'),
    wide.replaceAll('-', 'ー'),
  ];
  for (const typed of spellings) expect(screenOf(await look(phone, typed)), typed).toBe('confirm');
});

test('a wrong code is asked for again, as text', async () => {
  const { phone, code, provider } = await startPairing();
  for (const typed of [WRONG, `${code.userCode}B`, code.userCode.slice(1), '', '"><b>']) {
    const reply = await type(phone, typed);
    expect([reply.status, screenOf(reply)]).toEqual([400, 'enter']);
    expect(reply.text).toContain('That code is wrong');
    expect(reply.text).not.toContain('<b>');
  }
  expect(provider.count('authorization')).toBe(0);
});

describe('guesses', () => {
  test('are ten a minute from one address, even with rateLimit off, and then a right one fails too', async () => {
    const site = await startPairing({ rateLimit: false, trustProxy: true });
    const guesser = from(site, '192.0.2.1');
    for (let guess = 0; guess < 5; guess++) {
      expect([(await look(guesser, WRONG)).status, (await type(guesser, WRONG)).status]).toEqual([
        400, 400,
      ]);
    }
    const refused = await type(guesser, site.code.userCode);
    expect([refused.status, refused.error]).toEqual([429, 'rate_limited']);
    expect(Number(refused.headers['retry-after'])).toBeGreaterThan(0);
    expect(JSON.stringify(site.logs)).toContain('pairing.guesses.perAddress');
    expect((await look(from(site, '192.0.2.2'), site.code.userCode)).status).toBe(200);
    advanceClock(60);
    expect((await look(guesser, site.code.userCode)).status).toBe(200);
  });

  test('count an IPv6 network as one address, and a right code not at all', async () => {
    const site = await startPairing({
      trustProxy: true,
      pairing: { guesses: { perAddress: 2, overall: 3 } },
    });
    const { userCode } = site.code;
    const statuses: number[] = [];
    for (const [host, typed] of [
      userCode,
      userCode,
      WRONG,
      userCode,
      userCode,
      WRONG,
      userCode,
    ].entries()) {
      statuses.push((await look(from(site, `2001:db8::${host + 1}`), typed)).status);
    }
    expect(statuses).toEqual([200, 200, 400, 200, 200, 400, 429]);
  });

  test('past the overall limit write nothing, and do not stop someone who scans the code', async () => {
    const store = new OpenStore();
    const site = await startPairing({
      store,
      trustProxy: true,
      pairing: { guesses: { overall: 1 } },
    });
    await look(from(site, '192.0.2.1'), WRONG);
    const { writes } = store;
    const phone = from(site, '192.0.2.2');
    const forged = site.code.verificationUriComplete.replace(/v=\w+/, `v=${'0'.repeat(16)}`);
    expect([
      (await look(phone, site.code.userCode)).status,
      (await phone.send(forged)).status,
    ]).toEqual([429, 429]);
    expect(store.writes).toBe(writes);
    expect((await submit(phone, await site.scan(phone))).location).toContain(site.provider.issuer);
  });

  test('stop nobody who scans, on a host that shows no addresses', async () => {
    const { bff, url, code } = await startPairing({ pairing: { guesses: { perAddress: 1 } } });
    const statuses: number[] = [];
    const wrong = `${url}/auth/activate?user_code=${WRONG}`;
    for (const address of [wrong, wrong, code.verificationUriComplete]) {
      statuses.push((await bff.fetch(new Request(address))).status);
    }
    expect(statuses).toEqual([400, 429, 200]);
  });

  test('are not answered while they cannot be counted', async () => {
    const store = new OpenStore();
    const { phone, code } = await startPairing({ store });
    store.before = (method) => method === 'swap' && Promise.reject(new Error('The store is full'));
    const replies = [await look(phone, WRONG), await look(phone, code.userCode)];
    expect(replies.map(({ status }) => status)).toEqual([503, 503]);
  });
});

describe.each(sharedStores())('on the $name store, a burst at two instances', ({ setting }) => {
  test.for([
    ['one address', () => '192.0.2.1', 3],
    ['many', (index: number) => `192.0.2.${index + 1}`, 5],
  ] as const)('from %s gets no more guesses than the limit', async ([, addressOf, limit]) => {
    const guesses = { perAddress: 3, overall: 5 };
    const first = await startPairing({ store: setting(), trustProxy: true, pairing: { guesses } });
    const sites = [first, await inAnotherProcess(first)];
    const replies = await Promise.all(
      Array.from({ length: 16 }, (_, index) =>
        look(from(sites[index % 2], addressOf(index)), WRONG),
      ),
    );
    const count = (status: number) => replies.filter((reply) => reply.status === status).length;
    expect([count(400), count(429)]).toEqual([limit, 16 - limit]);
  });
});
