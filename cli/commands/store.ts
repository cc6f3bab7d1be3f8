import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { PosthornError, sqliteStore } from '../../core/index.js';
import type { Cli } from '../context/cli.js';
import { badArguments } from '../errors.js';
import { Files } from '../input/files.js';

export function addStore(program: Command, cli: Cli): void {
  const parent = program.command('store').description('Re-encrypt the account store, or copy it to PostgreSQL');
  parent.helpGroup('Services:');

  const rotate = parent.command('rotate-key').description('Encrypt the store with a new key');
  rotate.option('--key-file <file>', 'Read the new key from a file, or - to type it (default: a random key)');
  cli.action(rotate, async ({ horn, output, signal }) => {
    const { keyFile } = rotate.opts<{ keyFile?: string }>();
    await horn.accounts.rotateKey(
      keyFile === undefined ? undefined : await new Files({ signal, output }).secret('New key', keyFile),
    );
    const next = keyFile === undefined ? 'Back up the key file again.' : 'Set it as POSTHORN_KEY from now on.';
    output.result({ rotated: true }, `The store has a new key. ${next}`);
  });

  const copy = parent.command('copy').description("Copy a SQLite store's accounts and jobs into PostgreSQL");
  copy.option('--from <file>', 'The SQLite store, if not the default one');
  copy.option('--to <url>', "The connection string, if not the configuration's store; PGPASSWORD is read too");
  cli.action(copy, async ({ config, output, sandbox }) => {
    if (sandbox) throw badArguments("The sandbox's store is not copied");
    const { from, to } = copy.opts<{ from?: string; to?: string }>();
    const { copyStore, postgres } = await import('../../plugins/postgres/index.js');
    const configured = config.store?.kind === 'sqlite' && from === undefined ? config.store : undefined;
    const source = configured ?? sqliteStore({ path: from });
    if ('path' in source && !existsSync(String(source.path))) {
      throw new PosthornError('file-not-found', `There is no store at ${source.path}`, { hint: 'Check --from.' });
    }
    const target = to === undefined ? config.store : postgres({ connectionString: to });
    if (target?.kind !== 'postgres') throw badArguments('Pass --to, or a configuration whose store is postgres()');
    try {
      const copied = await copyStore(source, target);
      output.result(
        copied,
        `Copied ${copied.entries} entries and ${copied.jobs} jobs. They use the same encryption key.`,
      );
    } finally {
      await Promise.all([source.close(), target.close()]);
    }
  });
}
