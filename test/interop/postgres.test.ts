import { postgres } from 'posthorn/postgres';
import { storeSuite } from 'posthorn/testing';
import { afterAll, describe, test } from 'vitest';
import { outboxSuite } from '../outbox/suite.js';
import { quickKey as key, newSchema, startPostgres } from '../support/postgres.js';

const server = await startPostgres({ fsync: 'off' });
afterAll(() => server.stop());

const database = async () => {
  const schema = newSchema();
  return () => postgres({ connectionString: server.connectionString, schema, key });
};

describe('store', () => {
  for (const { name, run } of storeSuite(async () => (await database())())) test(name, run);
});

outboxSuite(database);
