// RestOAuth by itself: signs in, keeps the tokens in a file of its own, and picks them up again as a later run would.
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { OAuthUri, RestOAuth } from 'posthorn';
import { sandbox } from 'posthorn/sandbox';

const box = await sandbox();
const folder = await mkdtemp(join(tmpdir(), 'posthorn-example-'));
const file = join(folder, 'tokens.json');

/** @type {import('posthorn').RestOAuthOptions} */
const app = {
  // With the real service: preset: 'google', your own client, and no openBrowser.
  preset: OAuthUri.withEndpoints(OAuthUri.google, box.google.options.endpoints),
  clientId: box.google.options.clientId,
  clientSecret: box.google.options.clientSecret,
  openBrowser: box.openBrowser,
  scopes: ['openid', 'email', 'https://www.googleapis.com/auth/gmail.readonly'],
  onTokens: (tokens) => writeFile(file, JSON.stringify(tokens), { mode: 0o600 }),
};

const { claims } = await new RestOAuth(app).login();
console.log(`Signed in to the sandbox as ${claims?.email}`);

box.expireTokens();
const later = new RestOAuth({
  ...app,
  tokens: JSON.parse(await readFile(file, 'utf8')),
  hooks: { after: ({ step }) => console.log(`Done: ${step}`) },
});
const reply = await later.request({ url: '/gmail/v1/users/me/profile' });
console.log('Profile:', reply.status, reply.json());

console.log('Revoked:', await later.revoke());
await rm(folder, { recursive: true });
await box.close();
