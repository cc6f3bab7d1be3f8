import type { Endpoint } from './servers.js';

/** A SASL exchange of one message. */
export interface SaslLogin {
  mechanism: string;
  /** In base64. */
  message: string;
  /** The answer to the challenge in which a server explains a refusal. Only then does it give its final reply. */
  acknowledgement: string;
}

export const base64 = (text: string): string => Buffer.from(text).toString('base64');

/** OAUTHBEARER (RFC 7628) where only that is offered, else XOAUTH2, which Exchange takes without always listing it. */
export function bearerLogin({ user, host, port }: Endpoint, token: string, offered: readonly string[]): SaslLogin {
  const auth = `auth=Bearer ${token}\x01\x01`;
  if (offered.includes('XOAUTH2') || !offered.includes('OAUTHBEARER')) {
    return { mechanism: 'XOAUTH2', message: base64(`user=${user}\x01${auth}`), acknowledgement: '' };
  }
  const name = user.replaceAll('=', '=3D').replaceAll(',', '=2C');
  return {
    mechanism: 'OAUTHBEARER',
    message: base64(`n,a=${name},\x01host=${host}\x01port=${port}\x01${auth}`),
    acknowledgement: base64('\x01'),
  };
}
