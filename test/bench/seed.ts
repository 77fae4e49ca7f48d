import { randomBytes } from 'node:crypto';
import { assemble } from '../../server/assemble.js';
import { parseConfig } from '../../server/config/parse.js';
import { TicketCodec } from '../../server/http/tickets/codec.js';

const DAY = 86_400_000;
const token = (length: number) => randomBytes(length * 0.75).toString('base64url');

/**
 * Stores sessions of 2.5 KB of tokens each, as a login would but without one. Where the settings
 * call for it, each also has an API's own token and is bound to a device. Gives the Cookie headers
 * of `wanted` of them, evenly spread.
 */
export async function seed(settings: object, count: number, wanted = count) {
  const config = parseConfig({ ...settings, limits: { storeTimeoutSeconds: 120 } });
  const { sessions, providers, cookies, check, close } = assemble(config);
  const { registration: parties, audiences } = providers.pick('main');
  const codec = new TicketCodec(config.secrets, 'ticket');
  const proofs = check?.proofs;
  const headers: string[] = [];

  async function create(index: number) {
    const now = Date.now();
    const sub = `user-${index}`;
    const user = { sub, name: 'Demo user', email: `${sub}@example.com`, groups: ['staff'] };
    const access = () => ({ accessToken: token(1200), obtainedAt: now, expiresAt: now + DAY });
    const tokens = { ...access(), idToken: token(1000), refreshToken: token(360), scopes: [] };
    const own = audiences.map(({ key }) => [key, { ...access(), scopes: [], generation: 2 }]);
    const apiTokens = own.length > 0 ? Object.fromEntries(own) : undefined;
    const ticket = await sessions.create({
      createdAt: now,
      usedAt: now,
      binding: proofs ? { key: { kty: 'EC', x: token(44), y: token(44) }, at: now } : undefined,
      connections: { main: { tokens, apiTokens, user, parties, identity: true, generation: 1 } },
      subjects: { main: sub },
    });
    if (index % (count / wanted) !== 0) return;
    const pairs = [`${cookies.name}=${codec.encode(ticket)}`];
    if (proofs) proofs.issue({ appendHeader: (_, line) => pairs.push(line.split(';')[0]) }, ticket);
    headers.push(pairs.join('; '));
  }

  for (let done = 0; done < count; done += 10_000) {
    await Promise.all(
      Array.from({ length: Math.min(10_000, count - done) }, (_, i) => create(done + i)),
    );
  }
  await close();
  return headers;
}
