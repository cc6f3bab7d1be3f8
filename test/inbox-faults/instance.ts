import { createPosthorn, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { type InboxOptions, inbox } from 'posthorn/inbox';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { postgres } from 'posthorn/postgres';
import { twitter } from 'posthorn/twitter';

export interface Setup {
  /** A SQLite file, or a PostgreSQL connection string. */
  database: string;
  key: string;
  google: Parameters<typeof google>[0];
  microsoft: Parameters<typeof microsoft>[0];
  twitter: Parameters<typeof twitter>[0];
  inbox: InboxOptions;
}

export function openInstance({ database, key, ...options }: Setup) {
  const store = database.startsWith('postgres:')
    ? postgres({ connectionString: database, key })
    : sqliteStore({ path: database, key });
  return createPosthorn({
    store,
    retry: { baseDelayMs: 5 },
    plugins: [
      google(options.google),
      microsoft(options.microsoft),
      twitter(options.twitter),
      mailserver(),
      inbox(options.inbox),
    ],
  });
}
