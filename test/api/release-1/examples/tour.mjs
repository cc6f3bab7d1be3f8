// Signs in, sends a mail through Gmail and through Graph, and posts to X, all against the local sandbox.
import { fileURLToPath } from 'node:url';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';

const box = await sandbox();
const horn = createPosthorn({
  plugins: [google(box.google.options), microsoft(box.microsoft.options), twitter(box.twitter.options)],
  store: memoryStore(),
  // The sandbox plays the user who clicks Allow. The rest is the real flow: PKCE, loopback redirect, code exchange.
  openBrowser: box.openBrowser,
});
console.log('This is the sandbox: local stand-ins for Google, Microsoft and X. Nothing leaves this machine.\n');

for (const provider of /** @type {const} */ (['google', 'microsoft', 'twitter'])) {
  const { address } = await horn.accounts.login(provider, { provider });
  console.log(`Signed in to ${provider} as ${address}`);
}

for (const account of ['google', 'microsoft']) {
  await horn.mail(account).send({
    to: 'Ada Lovelace <ada@example.com>',
    subject: 'Hello from Posthorn',
    text: 'The program that sent this is attached.',
    attachments: [{ path: fileURLToPath(import.meta.url) }],
  });
}
await horn.twitter('twitter').post({ text: 'Hello from Posthorn 📯' });

console.log('\nWhat arrived in the sandbox:');
for (const { service, from, recipients, subject, attachments } of box.mail) {
  const files = attachments.map(({ filename, content }) => `${filename} (${content.length} bytes)`);
  console.log(`  ${service}: "${subject}" from ${from} to ${recipients}, with ${files}`);
}
for (const { username, text } of box.posts) console.log(`  twitter: "${text}" by @${username}`);

await horn.close();
await box.close();
