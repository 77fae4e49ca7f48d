import fc from 'fast-check';
import { expect, test } from 'vitest';
import { askToRenew, challengeIn, createKey, PROOF, register, startSite } from './browser.js';

const RUNS = { seed: 1, numRuns: 60 };

const part = (value: unknown) => Buffer.from(JSON.stringify(value)).toString('base64url');
const json = fc.jsonValue({ maxDepth: 1 });
const jwt = fc
  .record({
    alg: fc.constantFrom('ES256', 'RS256', 'HS256', 'none', 7),
    typ: fc.constant('dbsc+jwt'),
    jwk: fc.oneof(json, fc.record({ kty: fc.constantFrom('EC', 'RSA', 'oct'), x: json, n: json })),
  })
  .chain((header) => json.map((jti) => `${part(header)}.${part({ jti })}.${part(jti)}`));
const junk = fc
  .array(fc.oneof(fc.string(), jwt, fc.constantFrom('"', '\\', ';', ',', '=', 'é', '\t')), {
    maxLength: 3,
  })
  .map((pieces) => pieces.join(''));

/** A string as Chromium sends it, or as the specification shows it, with any parameters. */
const spelling = fc.option(
  fc.array(fc.stringMatching(/^;[a-z]{1,4}(=(\d{1,3}|\?1|"[a-z ;]{0,4}"))?$/), { maxLength: 2 }),
);
const spell = (text: string, parameters: string[] | null) =>
  parameters ? `"${text}"${parameters.join('')}` : text;

/** The text with one character changed, but for the last, some of whose bits mean nothing. */
function damage(text: string, place: number) {
  const at = place % (text.length - 1);
  return text.slice(0, at) + (text[at] === 'A' ? 'B' : 'A') + text.slice(at + 1);
}

test('every spelling of a good id and signature is taken', async () => {
  const { visitor } = await startSite();
  const [browser, key] = [visitor(), await createKey()];
  const introduction = await key.introduce(challengeIn(await browser.login()));
  const id = (await register(browser, `"${introduction}"`)).json.session_identifier;
  await fc.assert(
    fc.asyncProperty(spelling, spelling, async (ofId, ofProof) => {
      const proof = await key.sign(challengeIn(await askToRenew(browser, spell(id, ofId))));
      expect((await askToRenew(browser, spell(id, ofId), spell(proof, ofProof))).status).toBe(200);
    }),
    { ...RUNS, numRuns: 20 },
  );
});

test('nonsense in any header gets a refusal and no cookie, and leaves the session alone', async () => {
  const { bound, logs } = await startSite();
  const browser = await bound();
  await fc.assert(
    fc.asyncProperty(junk, async (text) => {
      const forger = browser.copy();
      forger.cookies.set(PROOF, text);
      const replies = await Promise.all([
        register(browser, text),
        askToRenew(browser, text),
        askToRenew(browser, browser.bound.id, text),
        forger.call('/api/me'),
      ]);
      expect(replies.map(({ status }) => status)).toEqual([400, 400, 403, 401]);
      expect(replies.flatMap(({ headers }) => headers['set-cookie'] ?? [])).toEqual([]);
    }),
    RUNS,
  );
  expect((await browser.renew()).status).toBe(200);
  expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
});

test('a signature or a cookie with one character changed is refused', async () => {
  const browser = await (await startSite()).bound();
  const { id, key } = browser.bound;
  const proof = await key.sign(challengeIn(await askToRenew(browser, id)));
  expect((await browser.call('/api/me')).status).toBe(200);
  await fc.assert(
    fc.asyncProperty(fc.nat(), async (place) => {
      const forger = browser.copy();
      forger.cookies.set(PROOF, damage(browser.cookies.get(PROOF) as string, place));
      expect((await forger.call('/api/me')).status).toBe(401);
      expect((await askToRenew(forger, id, damage(proof, place))).status).toBe(403);
    }),
    RUNS,
  );
  expect((await askToRenew(browser, id, proof)).status).toBe(200);
});
