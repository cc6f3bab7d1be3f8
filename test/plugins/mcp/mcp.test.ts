import { Client } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { terminal } from '../../cli/run.js';
import { bundled } from '../../support/process.js';

const box = await sandbox();
afterAll(() => box.close());

const message = { account: 'work', to: 'ada@example.com', subject: 'Hi', text: 'Hello' };

/** The official client, connected to `posthorn mcp` in a home that has the accounts `work` and `bot`. */
async function connect(flags: string[]) {
  const { home, json, run } = terminal(box);
  const { address } = await json(['profile', 'work']);
  await json(['me', 'bot']);
  const client = new Client({ name: 'test', version: '1' });
  const env = { POSTHORN_HOME: home, POSTHORN_SANDBOX_URL: box.url };
  const args = [bundled('cli/main.ts'), 'mcp', '--sandbox', ...flags];
  await client.connect(new StdioClientTransport({ command: process.execPath, args, env, cwd: home, stderr: 'ignore' }));
  onTestFinished(() => client.close());
  const texts = async (name, given = {}) =>
    (await client.callTool({ name, arguments: given })).content.map(({ text }) => text);
  const call = async (name, given = {}) => JSON.parse((await texts(name, given))[0]);
  const tools = Object.fromEntries((await client.listTools()).tools.map((tool) => [tool.name, tool]));
  return { address, call, texts, tools, run };
}

test('by default every tool only reads, lists come in pages, and a long result can be read whole', async () => {
  const { address, call, texts, tools } = await connect([]);
  expect(Object.keys(tools)).toEqual(expect.arrayContaining(['mail_list', 'mail_get', 'twitter_search']));
  expect(Object.values(tools).filter(({ annotations }) => !annotations?.readOnlyHint)).toEqual([]);
  await expect(texts('mail_send', message)).rejects.toThrow(/not found/);
  expect(await call('list_accounts')).toEqual(
    ['bot', 'work'].map((name) => ({
      name,
      provider: expect.any(String),
      address: expect.any(String),
      status: 'ready',
    })),
  );

  const long = 'a📯'.repeat(30_000);
  for (let n = 0; n < 22; n++) {
    const headers = `Subject: ${n}\r\nContent-Type: text/plain; charset=utf-8`;
    await box.google.receive(`${headers}\r\n\r\n${n === 21 ? long : 'Hi'}`, { address });
  }
  const { items, cursor } = await call('mail_list', { account: 'work' });
  expect([items.length, cursor]).toEqual([20, expect.any(String)]);
  let [whole, note] = await texts('mail_get', { account: 'work', id: items[0].id });
  while (note) {
    const [more, next] = await texts('read_more', { cursor: /"(.*)"/.exec(note)[1] });
    [whole, note] = [whole + more, next];
  }
  expect(JSON.parse(whole).text.trim()).toBe(long);
});

test('an allowed delivery goes out once, from the named accounts alone, and can name no local file', async () => {
  const { call, tools, run } = await connect(['--allow', 'send,mail_trash', '--account', 'work']);
  const changing = Object.values(tools).filter(({ annotations }) => !annotations?.readOnlyHint);
  expect(changing.map(({ name }) => name).sort()).toEqual(['mail_send', 'mail_trash']);
  expect([tools.twitter_search, JSON.stringify(tools.mail_send).includes('"path"')]).toEqual([undefined, false]);

  const before = box.mail.length;
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  const job = await call('mail_send', message);
  expect([job.state, (await call('mail_send', message)).id, box.mail.length]).toEqual(['sent', job.id, before + 1]);
  expect((await call('mail_send', { ...message, idempotencyKey: 'again' })).id).not.toBe(job.id);

  const codeOf = async (name, given) => (await call(name, given)).error?.code;
  expect(await codeOf('mail_send', { ...message, attachments: [{ path: 'posthorn.db.key' }] })).toBe('forbidden');
  expect(await codeOf('mail_send', { ...message, too: 'x' })).toBe('invalid-input');
  expect(await codeOf('mail_list', { account: 'bot' })).toBe('account-not-found');
  expect(box.mail).toHaveLength(before + 2);
  expect(await run(['mcp', '--allow', 'sned'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('mail_send'),
  });
});
