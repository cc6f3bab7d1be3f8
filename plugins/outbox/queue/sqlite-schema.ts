import { ANY_OWNER } from './queue.js';

// A lane's time is never later than its jobs'. Triggers only bring it forward, and a claim sets it right.
const BRING_FORWARD = `
  INSERT INTO outbox_lanes (account, due_at) VALUES (new.account, new.due_at)
  ON CONFLICT (account) DO UPDATE SET due_at = excluded.due_at WHERE excluded.due_at < due_at;`;

const FORMAT_1 = `
  CREATE TABLE outbox_meta (format INTEGER NOT NULL, moved INTEGER NOT NULL);
  INSERT INTO outbox_meta VALUES (1, 0);

  CREATE TABLE outbox_jobs (
    id TEXT PRIMARY KEY, account TEXT NOT NULL, key_hash TEXT, state TEXT NOT NULL, due_at INTEGER,
    updated_at INTEGER NOT NULL, stamp TEXT NOT NULL, record TEXT NOT NULL
  );
  CREATE UNIQUE INDEX outbox_keys ON outbox_jobs (key_hash) WHERE key_hash IS NOT NULL;
  CREATE INDEX outbox_by_state ON outbox_jobs (state, id);
  CREATE INDEX outbox_by_account ON outbox_jobs (account, id);
  CREATE INDEX outbox_due ON outbox_jobs (account, state = 'queued', due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX outbox_finished ON outbox_jobs (updated_at) WHERE due_at IS NULL AND state <> 'unknown';

  CREATE TABLE outbox_parts (
    job TEXT NOT NULL, number INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (job, number)
  );
  CREATE INDEX outbox_files ON outbox_parts (job) WHERE number = 1;

  CREATE TABLE outbox_lanes (
    account TEXT PRIMARY KEY, due_at INTEGER NOT NULL, held_until INTEGER NOT NULL DEFAULT 0, held_for TEXT
  ) WITHOUT ROWID;
  CREATE INDEX outbox_turns ON outbox_lanes (due_at);

  CREATE TRIGGER outbox_added AFTER INSERT ON outbox_jobs
    WHEN new.due_at IS NOT NULL BEGIN ${BRING_FORWARD} END;
  CREATE TRIGGER outbox_sooner AFTER UPDATE ON outbox_jobs
    WHEN new.due_at < coalesce(old.due_at, new.due_at + 1) BEGIN ${BRING_FORWARD} END;
  CREATE TRIGGER outbox_done AFTER UPDATE ON outbox_jobs
    WHEN new.state = 'sent' OR new.state = 'cancelled' BEGIN DELETE FROM outbox_parts WHERE job = new.id; END;
  CREATE TRIGGER outbox_deleted AFTER DELETE ON outbox_jobs
    BEGIN DELETE FROM outbox_parts WHERE job = old.id; END;`;

const FORMAT_2 = `
  ALTER TABLE outbox_jobs ADD owner TEXT DEFAULT '${ANY_OWNER}';
  ALTER TABLE outbox_jobs ADD timed_at INTEGER;
  ALTER TABLE outbox_jobs ADD waits_for TEXT;
  ALTER TABLE outbox_jobs ADD handle_hash TEXT;
  ALTER TABLE outbox_jobs ADD message_hash TEXT;
  CREATE INDEX outbox_by_handle ON outbox_jobs (handle_hash, id) WHERE handle_hash IS NOT NULL;
  CREATE INDEX outbox_by_message ON outbox_jobs (message_hash, id) WHERE message_hash IS NOT NULL;
  CREATE INDEX outbox_by_account_state ON outbox_jobs (account, state, id);
  CREATE INDEX outbox_by_owner ON outbox_jobs (owner, id) WHERE owner IS NOT NULL;
  CREATE INDEX outbox_by_owner_state ON outbox_jobs (owner, state, id) WHERE owner IS NOT NULL;
  CREATE INDEX outbox_timed ON outbox_jobs (timed_at) WHERE timed_at IS NOT NULL;
  CREATE INDEX outbox_waiting ON outbox_jobs (waits_for, account) WHERE waits_for IS NOT NULL;

  ALTER TABLE outbox_lanes ADD timed_at INTEGER;
  CREATE INDEX outbox_lanes_timed ON outbox_lanes (timed_at);

  CREATE TABLE outbox_clock (single INTEGER PRIMARY KEY, trusted INTEGER NOT NULL, seen INTEGER NOT NULL);
  UPDATE outbox_meta SET format = 2;`;

/** The script at each index leads from that format to the next. A new file runs them all. */
export const MIGRATIONS = [FORMAT_1, FORMAT_2];
