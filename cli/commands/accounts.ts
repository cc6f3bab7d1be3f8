import type { Command } from 'commander';
import type { Diagnosis } from '../../core/index.js';
import { isPublic } from '../../plugins/webhooks/hidden.js';
import type { Cli } from '../context/cli.js';
import { EXIT } from '../exit.js';
import { collectWords } from '../input/arguments.js';
import { oneLine } from '../terminal/text.js';

const MARKS: Readonly<Record<Diagnosis['status'], string>> = { ok: 'ok  ', warning: 'warn', error: 'FAIL' };

export function addAccounts(program: Command, cli: Cli): void {
  const add = (usage: string, description: string): Command =>
    program.command(usage).description(description).helpGroup('Accounts:');

  const logout = add('logout <account>', 'Remove an account from the store');
  logout.option('--revoke', 'Also revoke its tokens at the service, which invalidates every copy of them');
  cli.action(logout, async ({ horn, output, signal }) => {
    const [account = ''] = logout.args;
    const { revoke } = logout.opts<{ revoke?: boolean }>();
    const { revoked } = await horn.accounts.logout(account, { revoke, signal });
    output.result({ account, revoked }, `Logged out of ${account}${revoked ? ', and revoked its tokens' : ''}.`);
    if (revoke && !revoked) output.note("Its tokens may still work: remove the app in the service's settings.");
  });

  cli.action(add('accounts', 'List the accounts'), async ({ horn, output }) => {
    const columns = ['name', 'provider', 'address', 'grant', 'status'];
    await output.table(await horn.accounts.list(), 'No accounts yet. "posthorn login" creates one.', columns);
  });

  const token = add('token <account>', 'Print a fresh access token, for mutt, msmtp or curl');
  token.option('--scope <scopes>', "Request a token for these scopes, such as Microsoft's for IMAP", collectWords);
  cli.action(token, async ({ horn, output, signal }) => {
    const { scope: scopes } = token.opts<{ scope?: string[] }>();
    const accessToken = await horn.accounts.token(token.args[0] ?? '', { scopes, signal });
    output.result({ accessToken }, accessToken);
  });

  const doctor = add(
    'doctor [account]',
    'Diagnose one account or all: store, redirect URI, network, clock, token and scopes',
  );
  cli.action(doctor, async ({ horn, output, signal }) => {
    // A webhook's account has no credentials to check, and its provider is installed only while serving.
    const stored = async (): Promise<string[]> => (await horn.accounts.list()).filter(isPublic).map(({ name }) => name);
    const names = doctor.args.length > 0 ? doctor.args : await stored();
    const findings: (Diagnosis & { account: string })[] = [];
    const lines =
      names.length === 0 ? ['The store opens, and has no account to check. "posthorn login" creates one.'] : [];
    for (const account of names) {
      lines.push(account);
      for (const finding of await horn.accounts.diagnose(account, { signal })) {
        findings.push({ account, ...finding });
        lines.push(`  ${MARKS[finding.status]}  ${finding.check.padEnd(12)}  ${oneLine(finding.message)}`);
        if (finding.hint) lines.push(`${' '.repeat(22)}${oneLine(finding.hint)}`);
      }
    }
    output.result(findings, lines.join('\n'));
    return findings.some(({ status }) => status === 'error') ? EXIT.failed : EXIT.ok;
  });
}
