// Makes 50 calls as the account "me" in the store at the path given, once its input ends.
import { once } from 'node:events';
import { createPosthorn, sqliteStore } from 'posthorn';

const [path, mode] = process.argv.slice(2);
const stuck = {
  request() {
    console.log('holding the lock');
    return new Promise(() => setInterval(() => {}, 1000));
  },
};
const { accounts } = createPosthorn({
  plugins: [],
  store: sqliteStore({ path }),
  http: mode === 'stuck' ? stuck : undefined,
  backgroundRefresh: true,
});
await accounts.get('me');
console.log('ready');
await once(process.stdin.resume(), 'end');
const replies = await Promise.all(Array.from({ length: 50 }, () => accounts.request('me', { url: '/me' })));
// There is no close(): neither the timer nor the idle connections may hold the process.
console.log(`${replies.filter((reply) => reply.json().sub === 'ada@example.com').length} answered`);
