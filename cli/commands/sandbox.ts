import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Sandbox, SandboxOptions } from '../../plugins/sandbox/index.js';
import type { Cli, Invocation } from '../context/cli.js';

const POLL_MS = 200;
const EXAMPLE = 'posthorn send work --sandbox --to ada@example.com --subject Hi --text Hello';

export function addSandbox(program: Command, cli: Cli): void {
  const command = program.command('sandbox').helpGroup('Services:');
  command.description('Run local mocks of Google, Microsoft and X, with a web page that shows what arrives');
  command.option('--port <port>', "The page's port (default: a free one)", Number);
  command.option('--limits', "Apply the vendors' rate limits");
  cli.bareAction(command, async (invocation) => {
    const { port, limits } = command.opts<SandboxOptions>();
    const box = await (await import('../../plugins/sandbox/index.js')).sandbox({ port, limits });
    const file = (await import('../context/sandbox-connection.js')).sandboxUrlFile();
    try {
      await mkdir(dirname(file), { recursive: true, mode: 0o700 });
      await writeFile(file, box.url);
      await follow(box, invocation);
    } finally {
      await box.close();
      // A sandbox started later may have taken the file over.
      if ((await readFile(file, 'utf8').catch(() => '')) === box.url) await rm(file);
    }
  });
}

async function follow({ url, mail, posts }: Sandbox, { output, signal }: Invocation): Promise<void> {
  output.event(output.json ? { url } : `The sandbox is at ${url}`);
  if (!output.json) output.note(`In another terminal, try: ${EXAMPLE}`);
  for (let [mails, postsShown] = [0, 0]; !signal.aborted; [mails, postsShown] = [mail.length, posts.length]) {
    await delay(POLL_MS);
    for (const { service, from, recipients, subject, attachments } of mail.slice(mails)) {
      const files = attachments.map(({ filename }) => filename);
      output.event({ event: 'mail', service, from, to: recipients, subject, attachments: files });
    }
    for (const { id, username, text } of posts.slice(postsShown)) output.event({ event: 'post', username, text, id });
  }
}
