import { register } from 'node:module';

const [connectionString = '', how, absent] = process.argv.slice(2);
if (absent) {
  const hook = `export const resolve = (name, context, next) => next(name === '${absent}' ? 'not-installed' : name, context)`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
}
const { createPosthorn, toPosthornError } = await import('posthorn');
const { outbox } = await import('posthorn/outbox');
const { postgres } = await import('posthorn/postgres');

const store = postgres({ connectionString, key: `posthorn-key-${'p'.repeat(43)}` });
const horn = createPosthorn({ store, plugins: [outbox()] });
try {
  await (how === 'close' ? horn.outbox.start() : horn.outbox.drain());
  console.log('done');
} catch (caught) {
  const { code, message } = toPosthornError(caught);
  console.log(`${code}: ${message}`);
}
if (how === 'close') await horn.close();
