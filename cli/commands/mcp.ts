import { finished } from 'node:stream/promises';
import type { Command } from 'commander';
import { type Cli, interrupted } from '../context/cli.js';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addMcp(program: Command, cli: Cli, version: string): void {
  const command = program.command('mcp').helpGroup('Services:');
  command.description('Serve the operations as MCP tools over stdio. They only read, unless you allow more');
  command.option('--allow <operation>', 'Also allow this operation, such as send or mail_reply (repeatable)', collect);
  command.option('--account <name>', 'Show only this account (repeatable)', collect);
  cli.action(command, async ({ horn, output, signal }) => {
    const { allow = [], account = [] } = command.opts<{ allow?: string[]; account?: string[] }>();
    const { prepareMcp } = await import('../../plugins/mcp/server.js');
    const { serveStdio } = await import('@modelcontextprotocol/server/stdio');
    const operations = allow.flatMap((names) => names.split(','));
    const makeServer = await prepareMcp(horn, { version, allow: operations, accounts: account });
    const connection = serveStdio(makeServer, { onerror: ({ message }) => output.note(message) });
    await Promise.race([interrupted(signal), finished(process.stdin).catch(() => {})]);
    await connection.close();
  });
}
