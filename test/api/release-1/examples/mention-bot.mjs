// A bot that answers each mention on X once, even when X's reply to a post is lost. It runs against the local sandbox.
import { createPosthorn, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { twitter, weightedLength } from 'posthorn/twitter';

const box = await sandbox();
// For X itself: twitter({ clientId }), and leave out store and openBrowser.
const horn = createPosthorn({
  plugins: [twitter(box.twitter.options), outbox()],
  store: memoryStore(),
  openBrowser: box.openBrowser,
});
const { address } = await horn.accounts.login('bot', { provider: 'twitter', redirectUri: 'http://127.0.0.1/twitter/' });

// Three people ask. The sandbox accepts the second answer, and then cuts the connection.
const questions = { ada: 'How long is this?', grace: 'And 日本語 ❤️‍🔥?', linus: 'What about example.com/a/long/path?' };
for (const [username, text] of Object.entries(questions)) box.twitter.receive(`@${address} ${text}`, { username });
box.fail({ fault: 'accept-then-drop', match: 'post', skip: 1 });

const anHourAgo = new Date(Date.now() - 3_600_000);
let answered = 0;
for await (const mention of horn.twitter('bot').watch({ after: anHourAgo, authors: true })) {
  const text = `X counts your post as ${weightedLength(mention.text)} characters.`;
  // The key makes a restart harmless: a mention that is seen again gives the job that it already has.
  const { id } = await horn.outbox.add('bot', 'post', { text, replyTo: mention.id }, { key: `answer-${mention.id}` });
  await horn.outbox.drain();
  console.log(`${mention.author?.username}: ${mention.text}\n  ${(await horn.outbox.get(id))?.state}: ${text}`);
  if (++answered === box.twitter.received.length) break;
}

console.log(`\n${answered} mentions, ${box.posts.length} answers on the sandbox's X.`);
process.exitCode = box.posts.length === answered ? 0 : 1;
await horn.close();
await box.close();
