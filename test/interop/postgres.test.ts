import { postgres } from 'posthorn/postgres';
import { storeSuite } from 'posthorn/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { createOutbox, HOUR, until } from '../plugins/outbox/fixtures.js';
import { outboxSuite } from '../plugins/outbox/suite.js';
import { quickKey as key, newSchema, startPostgres } from '../support/postgres.js';

const server = await startPostgres({ fsync: 'off' });
afterAll(() => server.stop());

const database = async () => {
  const schema = newSchema();
  return Object.assign(() => postgres({ connectionString: server.connectionString, schema, key }), {
    // Leases go by the server's clock, which a test cannot move.
    passTime: (ms) =>
      server.query(`UPDATE ${schema}.outbox_jobs SET lease_until = lease_until - $1 WHERE lease_until > 0`, [ms]),
  });
};

describe('store', () => {
  for (const { name, run } of storeSuite(async () => (await database())())) test(name, run);
});

outboxSuite(database);

test("a machine whose clock is ahead does not take over another's live job", async () => {
  const { box, service, another } = await createOutbox(async () => (await database()).bind(undefined));
  service.script['/send'] = ['accept-then-hang'];
  const { id } = await box.add('a', 'shout', { text: 'live' });
  await box.start();
  await until(() => expect(service.hanging).toHaveLength(1));
  const ahead = another();
  await ahead.box.add('a', 'shout', { text: 'new' });
  const draining = ahead.later(HOUR);
  await until(() => expect(service.texts()).toEqual(['live', 'new']));
  await ahead.box.add('a', 'shout', { text: 'from the future' });
  await until(() => expect(service.delivered).toHaveLength(3));
  service.hanging[0]?.();
  await draining;
  expect([(await box.get(id)).state, ahead.events.includes('unknown')]).toEqual(['sent', false]);
});
