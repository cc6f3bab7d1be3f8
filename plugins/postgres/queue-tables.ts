import { ANY_OWNER, FORMAT } from '../outbox/queue/queue.js';
import type { Tables } from './database.js';
import { installGraphile, taskName } from './wakeups.js';

/** Milliseconds since 1970 by the server's clock. Leases go by it, because machines' clocks differ. */
export const DATABASE_NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';

const FORMAT_1 = `
  CREATE TABLE posthorn.outbox_jobs (
    id text COLLATE "C" PRIMARY KEY, account text COLLATE "C" NOT NULL, key_hash text COLLATE "C", state text NOT NULL,
    due_at bigint, updated_at bigint NOT NULL, stamp text NOT NULL, record text NOT NULL
  );
  CREATE UNIQUE INDEX outbox_keys ON posthorn.outbox_jobs (key_hash) WHERE key_hash IS NOT NULL;
  CREATE INDEX outbox_by_state ON posthorn.outbox_jobs (state, id);
  CREATE INDEX outbox_by_account ON posthorn.outbox_jobs (account, id);
  CREATE INDEX outbox_due ON posthorn.outbox_jobs (account, due_at, id) WHERE state = 'queued';
  CREATE INDEX outbox_unsettled ON posthorn.outbox_jobs (account, due_at) WHERE state <> 'queued' AND due_at IS NOT NULL;
  CREATE INDEX outbox_finished ON posthorn.outbox_jobs (updated_at) WHERE due_at IS NULL AND state <> 'unknown';

  CREATE TABLE posthorn.outbox_parts (
    job text COLLATE "C", number int, bytes bytea NOT NULL, PRIMARY KEY (job, number)
  );
  ALTER TABLE posthorn.outbox_parts ALTER bytes SET STORAGE EXTERNAL;
  CREATE INDEX outbox_files ON posthorn.outbox_parts (job) WHERE number = 1;

  CREATE TABLE posthorn.outbox_lanes (
    account text COLLATE "C" PRIMARY KEY, due_at bigint NOT NULL, held_until bigint NOT NULL DEFAULT 0, held_for text
  );
  CREATE INDEX outbox_turns ON posthorn.outbox_lanes (due_at);`;

// Dropping format 1's function stops any worker of release 1 that is still running from taking jobs.
const FORMAT_2 = `
  DROP FUNCTION IF EXISTS posthorn.outbox_claim;
  ALTER TABLE posthorn.outbox_jobs
    ADD owner text COLLATE "C" DEFAULT '${ANY_OWNER}', ADD timed_at bigint, ADD waits_for text,
    ADD handle_hash text COLLATE "C", ADD message_hash text COLLATE "C", ADD lease_until bigint;
  CREATE INDEX outbox_by_handle ON posthorn.outbox_jobs (handle_hash, id) WHERE handle_hash IS NOT NULL;
  CREATE INDEX outbox_by_message ON posthorn.outbox_jobs (message_hash, id) WHERE message_hash IS NOT NULL;
  CREATE INDEX outbox_by_account_state ON posthorn.outbox_jobs (account, state, id);
  CREATE INDEX outbox_by_owner ON posthorn.outbox_jobs (owner, id) WHERE owner IS NOT NULL;
  CREATE INDEX outbox_by_owner_state ON posthorn.outbox_jobs (owner, state, id) WHERE owner IS NOT NULL;
  CREATE INDEX outbox_timed ON posthorn.outbox_jobs (timed_at) WHERE timed_at IS NOT NULL;
  CREATE INDEX outbox_waiting ON posthorn.outbox_jobs (account) WHERE waits_for IS NOT NULL;

  ALTER TABLE posthorn.outbox_lanes ADD timed_at bigint;
  CREATE INDEX outbox_lanes_timed ON posthorn.outbox_lanes (timed_at);

  CREATE TABLE posthorn.outbox_clock (single boolean PRIMARY KEY, trusted bigint NOT NULL, seen bigint NOT NULL);`;

const trigger = (name: string, body: string): string => `
  CREATE FUNCTION posthorn.${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NULL; END $$;`;

// A lane's time is never later than its jobs'. Triggers only bring it forward, and a claim sets it right. The upsert
// locks the lane even where it changes nothing, so a claim cannot overlook a job that is about to be committed.
const triggers = (task: string): string => `
  ${trigger(
    'outbox_bring_forward',
    `INSERT INTO posthorn.outbox_lanes AS lane (account, due_at) VALUES (new.account, new.due_at)
      ON CONFLICT (account) DO UPDATE SET due_at = excluded.due_at WHERE excluded.due_at < lane.due_at`,
  )}
  CREATE TRIGGER outbox_added AFTER INSERT ON posthorn.outbox_jobs FOR EACH ROW
    WHEN (new.due_at IS NOT NULL) EXECUTE FUNCTION posthorn.outbox_bring_forward();
  CREATE TRIGGER outbox_sooner AFTER UPDATE ON posthorn.outbox_jobs FOR EACH ROW
    WHEN (new.due_at < coalesce(old.due_at, new.due_at + 1)) EXECUTE FUNCTION posthorn.outbox_bring_forward();

  ${trigger('outbox_free', 'DELETE FROM posthorn.outbox_parts WHERE job = old.id')}
  CREATE TRIGGER outbox_done AFTER UPDATE ON posthorn.outbox_jobs FOR EACH ROW
    WHEN (new.state IN ('sent', 'cancelled')) EXECUTE FUNCTION posthorn.outbox_free();
  CREATE TRIGGER outbox_deleted AFTER DELETE ON posthorn.outbox_jobs FOR EACH ROW
    EXECUTE FUNCTION posthorn.outbox_free();

  ${trigger(
    'outbox_schedule',
    `PERFORM graphile_worker.add_job(
      '${task}', run_at => to_timestamp(new.due_at / 1000.0), job_key => '${task}:' || md5(new.account)
    )`,
  )}
  CREATE TRIGGER outbox_turn AFTER INSERT OR UPDATE OF due_at ON posthorn.outbox_lanes FOR EACH ROW
    EXECUTE FUNCTION posthorn.outbox_schedule();`;

const UNSETTLED = "FROM posthorn.outbox_jobs WHERE account = _account AND state <> 'queued' AND due_at IS NOT NULL";
// The end of a lease is turned into the caller's time, so that it can be compared with `_now`.
const UNSETTLED_DUE = `coalesce(lease_until - ${DATABASE_NOW} + _now, due_at)`;
const LEASE = `due_at = _now + _lease, timed_at = _now, lease_until = ${DATABASE_NOW} + _lease, stamp = _stamp`;
const QUEUED = "FROM posthorn.outbox_jobs WHERE account = _account AND state = 'queued'";

// A function, so that the lane is locked for no round trip. The commit is not waited for: a lease that a crash takes
// back only makes the write of the intent fail, and that write makes everything before it durable.
// `_next` is when the lane is next due. That rule exists twice: change it together with `rescheduleLane` in
// plugins/outbox/queue/sqlite-queue.ts.
const CLAIM = `
  CREATE FUNCTION posthorn.outbox_lease(_account text, _now bigint, _room int, _lease bigint, _stamp text)
  RETURNS SETOF posthorn.outbox_jobs LANGUAGE plpgsql AS $$
  DECLARE _held bigint; _taken int; _queued bigint; _next bigint;
  BEGIN
    SET LOCAL synchronous_commit = off;
    SELECT held_until INTO _held FROM posthorn.outbox_lanes WHERE account = _account AND due_at <= _now FOR UPDATE;
    IF NOT FOUND THEN RETURN; END IF;

    RETURN QUERY UPDATE posthorn.outbox_jobs SET ${LEASE} WHERE id = ANY (ARRAY(
      SELECT id ${UNSETTLED} AND ${UNSETTLED_DUE} <= _now ORDER BY due_at LIMIT _room FOR UPDATE SKIP LOCKED
    )) RETURNING *;
    GET DIAGNOSTICS _taken = ROW_COUNT;
    IF _held <= _now THEN
      RETURN QUERY UPDATE posthorn.outbox_jobs SET state = 'sending', waits_for = NULL, ${LEASE} WHERE id = ANY (ARRAY(
        SELECT id ${QUEUED} AND due_at <= _now ORDER BY due_at, id LIMIT _room - _taken FOR UPDATE SKIP LOCKED
      )) RETURNING *;
    END IF;

    _queued := (SELECT min(due_at) ${QUEUED});
    _next := least((SELECT min(${UNSETTLED_DUE}) ${UNSETTLED}), CASE WHEN _held > _now THEN _held ELSE _queued END);
    IF _next IS NULL THEN
      DELETE FROM posthorn.outbox_lanes WHERE account = _account;
    ELSE
      UPDATE posthorn.outbox_lanes SET due_at = greatest(_next, _now), timed_at = _now WHERE account = _account;
    END IF;
  END $$;`;

export const QUEUE_TABLES: Tables = {
  name: 'outbox',
  format: FORMAT,
  async create(sql, database) {
    await installGraphile(database);
    await sql(FORMAT_1 + triggers(taskName(database.schema)) + FORMAT_2 + CLAIM);
  },
  migrate: (sql) => sql(FORMAT_2 + CLAIM),
};
