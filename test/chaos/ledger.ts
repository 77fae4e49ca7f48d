import type { ScriptedProvider } from '../support/scripted-provider.js';

/** One life of one BFF process. It names itself to the provider in this header. */
export const LIFE_HEADER = 'x-life';

interface Rotation {
  user: string;
  life: string;
  replyLost: boolean;
  /** Known to have reached the store: the BFF logged that, or used the new access token. */
  stored: boolean;
}

/** Watches the provider, and accounts for every refresh token that it is shown. */
export function keepLedger(provider: ScriptedProvider) {
  const byRefreshToken = new Map<string, Rotation>();
  const byAccessToken = new Map<string, Rotation>();
  const latest = new Map<string, Rotation>();
  const killed = new Set<string>();

  const ledger = {
    spentTwice: 0,
    /** The users whose rotated token died with a process, or with a reply. */
    inWindow: new Set<string>(),
    rotations: () => byRefreshToken.size,
    killed: (life: string) => killed.add(life),
    used(accessToken: string) {
      const rotation = byAccessToken.get(accessToken);
      if (rotation) rotation.stored = true;
    },
    logged(life: string, user: string) {
      const rotation = latest.get(user);
      if (rotation?.life === life) rotation.stored = true;
    },
    /** Set to have the provider rotate and then drop the connection, that many times. */
    repliesToLose: 0,
  };

  provider.intercept('token', async ({ params, headers, proceed, res }) => {
    if (params.grant_type !== 'refresh_token') return;
    const earlier = byRefreshToken.get(params.refresh_token);
    if (earlier) {
      const excused = !earlier.stored && (earlier.replyLost || killed.has(earlier.life));
      if (excused) ledger.inWindow.add(earlier.user);
      else ledger.spentTwice++;
    }

    const { body } = await proceed();
    if (!body.access_token) return;
    const user = String(provider.introspect(body.access_token)?.sub);
    const replyLost = ledger.repliesToLose > 0;
    const rotation = { user, life: String(headers[LIFE_HEADER]), replyLost, stored: false };
    byRefreshToken.set(params.refresh_token, rotation);
    byAccessToken.set(body.access_token, rotation);
    latest.set(user, rotation);
    if (!replyLost) return;
    ledger.repliesToLose--;
    res.destroy();
  });

  return ledger;
}

export type Ledger = ReturnType<typeof keepLedger>;
