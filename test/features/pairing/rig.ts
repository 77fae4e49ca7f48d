import { startRig, type RigOptions } from '../../support/rig.js';
import type { Reply, Visitor } from '../../support/visitor.js';

export const TIZEN =
  'Mozilla/5.0 (SMART-TV; LINUX; Tizen 5.0) AppleWebKit/537.36 (KHTML, like Gecko) Version/5.0 TV Safari/537.36';

export const screenOf = ({ text }: Reply) => /data-screen="(\w+)"/.exec(text)?.[1];
export const statusOf = async (tv: Visitor) => (await tv.post('/auth/device/poll')).json.status;

/** The hidden fields of a page's first form. */
export function fieldsOf({ text }: Reply): Record<string, string> {
  const inputs = text.split('</form>')[0]?.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g);
  return Object.fromEntries([...(inputs ?? [])].map(([, name, value]) => [name, value]));
}

/** Posts a page's form as a browser would. */
export function submit(phone: Visitor, page: Reply, fields: object = {}, headers: object = {}) {
  return phone.send('/auth/activate', {
    method: 'POST',
    form: { ...fieldsOf(page), ...fields },
    headers: { origin: new URL(phone.publicUrl).origin, ...headers },
  });
}

export const type = async (phone: Visitor, code: string, fields: object = {}) =>
  submit(phone, await phone.send('/auth/activate'), { user_code: code, ...fields });

/** Follows redirects, as far as a page. */
export async function follow(phone: Visitor, reply: Reply): Promise<Reply> {
  return reply.location ? follow(phone, await phone.send(reply.location)) : reply;
}

/** A site whose provider has no device grant, a TV that is showing a code, and a phone. */
export async function startPairing({ main, script, ...options }: RigOptions = {}) {
  const rig = await startRig({
    script: {
      ...script,
      metadata: { device_authorization_endpoint: undefined, ...script?.metadata },
    },
    main: { deviceLogin: 'paired', ...main },
    ...options,
  });
  const tv = Object.assign(rig.visitor(), { headers: { 'user-agent': TIZEN } });
  const code = (await tv.post('/auth/device')).json;
  const phone = rig.visitor();
  const scan = async (who = phone) => follow(who, await who.send(code.verificationUriComplete));
  return {
    ...rig,
    ...{ tv, phone, code, scan },
    approve: async (who = phone) => follow(who, await submit(who, await scan(who))),
    /** Approves, and gives the address to which the provider then sends the phone. */
    async authorize(who = phone) {
      const left = await submit(who, await scan(who));
      return (await who.send(left.location)).location;
    },
  };
}
