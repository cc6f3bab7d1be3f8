// A web app in which each visitor connects their own Gmail and sends from it. Two scripted visitors try it at the end.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createPosthorn, memoryStore, PosthornError } from 'posthorn';
import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';

const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const origin = `http://127.0.0.1:${/** @type {import('node:net').AddressInfo} */ (server.address()).port}`;
const redirectUri = `${origin}/connected`;

// For real: google({ clientId, clientSecret }) of a web client, and the default store or postgres().
const box = await sandbox();
const horn = createPosthorn({
  plugins: [google(box.google.addClient({ redirectUris: [redirectUri] }))],
  store: memoryStore(),
});

/** Stands for your own sign-in: a session cookie leads to a user's id. @type {Map<string, string>} */
const users = new Map();

server.on('request', async (request, response) => {
  const url = new URL(request.url ?? '/', origin);
  let session = /\bsession=([\w-]+)/.exec(request.headers.cookie ?? '')?.[1] ?? '';
  if (!users.has(session)) {
    session = randomUUID();
    users.set(session, `user-${users.size + 1}`);
    response.setHeader('set-cookie', `session=${session}; HttpOnly; SameSite=Lax`);
  }
  const user = users.get(session) ?? '';
  response.setHeader('content-type', 'text/plain; charset=utf-8');
  try {
    if (url.pathname === '/connect') {
      // The binding keeps a sign-in that began in one browser from being finished in another.
      const login = await horn.accounts.beginLogin(user, {
        provider: 'google',
        access: 'send',
        redirectUri,
        binding: session,
      });
      response.writeHead(303, { location: login.url }).end();
    } else if (url.pathname === '/connected') {
      const { address } = await horn.accounts.finishLogin(url, { binding: session });
      response.end(`Connected ${address}`);
    } else if (url.pathname === '/invite' && request.method === 'POST') {
      await horn.mail(user).send({ to: 'guest@example.com', subject: 'Join me', text: 'See you there.' });
      response.end('Sent');
    } else response.writeHead(404).end();
  } catch (error) {
    const code = error instanceof PosthornError ? error.code : 'internal';
    if (code === 'account-not-found' || code === 'login-required') response.writeHead(303, { location: '/connect' });
    else response.writeHead(code === 'login-state' ? 400 : 502);
    response.end(code);
  }
});

for (const address of ['ada@gmail.test', 'grace@gmail.test']) {
  const begun = await fetch(`${origin}/connect`, { redirect: 'manual' });
  const headers = { cookie: begun.headers.get('set-cookie')?.split(';')[0] ?? '' };
  const consent = await box.consent(begun.headers.get('location') ?? '', { account: address });
  if (!('redirect' in consent)) throw new Error(consent.notice);
  console.log(await (await fetch(consent.redirect, { headers })).text());
  const invited = await fetch(`${origin}/invite`, { method: 'POST', headers });
  if (!invited.ok) throw new Error(await invited.text());
}
for (const { from, subject } of box.mail) console.log(`The sandbox got "${subject}" from ${from}`);

server.close();
await horn.close();
await box.close();
