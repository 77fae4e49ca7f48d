import { randomBytes } from 'node:crypto';
import { HOME_STATION } from './content.js';

export const SCOPES = [
  'identity.readonly',
  'identity.write',
  'listening.readonly',
  'listening.write',
  'localactivation',
];
/** NPR's SDK treats an id of this number or above as a temporary user's. */
const FIRST_GUEST_ID = 1_000_000_000;

export interface Settings {
  clientId: string;
  clientSecret: string;
  redirectUris: string[];
  /** The grants that NPR has permitted this client, beyond those that every client has. */
  grants: string[];
  /** NPR issues refresh tokens only to clients that opt in. */
  refreshTokens: boolean;
  tokenSeconds: number;
  pollSeconds: number;
  dailyLimit: number;
}

export interface Account {
  id: number;
  guest: boolean;
  stations: number[];
  following: Set<number>;
  ratings: { mediaId: string; rating: string }[];
  donationEmails: number;
  adsReady?: boolean;
}

/** An access token and its refresh token, which live and die together. */
export interface Pair {
  accessToken: string;
  refreshToken?: string;
  /** Absent from the client's own token. */
  account?: Account;
  scopes: string[];
  expiresAt: number;
}

export interface DeviceLogin {
  userCode: string;
  expiresAt: number;
  answer?: Account | 'denied';
}

export const randomToken = (): string => randomBytes(20).toString('hex');

/** All that the stand-in remembers. Tests read it, and change it to set up a case. */
export class State {
  readonly accounts: Account[] = [];
  readonly pairs = new Set<Pair>();
  readonly codes = new Map<string, { redirectUri: string; scopes: string[] }>();
  readonly devices = new Map<string, DeviceLogin>();
  /** The one person who ever signs in. */
  readonly listener = this.createAccount(false);
  apiCalls = 0;

  constructor(readonly settings: Settings) {}

  createAccount(guest: boolean): Account {
    const account: Account = {
      id: (guest ? FIRST_GUEST_ID : 4200) + this.accounts.length,
      guest,
      stations: [HOME_STATION.id],
      following: new Set(),
      ratings: [],
      donationEmails: 0,
    };
    this.accounts.push(account);
    return account;
  }

  issue(account: Account | undefined, scopes = SCOPES): Pair {
    const { refreshTokens, tokenSeconds } = this.settings;
    const pair: Pair = {
      accessToken: randomToken(),
      refreshToken: account && refreshTokens ? randomToken() : undefined,
      account,
      scopes,
      // The client's own token never expires.
      expiresAt: account ? Date.now() + tokenSeconds * 1000 : Infinity,
    };
    this.pairs.add(pair);
    return pair;
  }

  find(kind: 'accessToken' | 'refreshToken', token: string): Pair | undefined {
    return [...this.pairs].find((pair) => pair[kind] === token);
  }

  /** The live pair that an `Authorization` header names. */
  bearer(header: string): Pair | undefined {
    const pair = this.find('accessToken', /^Bearer (\w+)$/.exec(header)?.[1] ?? '');
    return pair && pair.expiresAt > Date.now() ? pair : undefined;
  }

  /** What the listener does on their phone. False if no device is showing that code. */
  answerDevice(userCode: string, approved: boolean): boolean {
    const login = [...this.devices.values()].find((device) => device.userCode === userCode);
    if (login) login.answer = approved ? this.listener : 'denied';
    return login !== undefined;
  }
}
