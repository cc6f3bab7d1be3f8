import { describe } from 'vitest';
import { clockSuite } from './clock-suite.js';
import { deliverSuite } from './deliver-suite.js';
import type { Database } from './fixtures.js';
import { jobsSuite } from './jobs-suite.js';
import { lookupSuite } from './lookup-suite.js';
import { doubtSuite } from './lost-response-suite.js';
import { waitingSuite } from './waiting-suite.js';
import { workerSuite } from './worker-suite.js';

/** What the outbox must do on every database. */
export function outboxSuite(database: Database) {
  describe('jobs', () => jobsSuite(database));
  describe('worker', () => workerSuite(database));
  describe('lookup', () => lookupSuite(database));
  describe('waiting', () => waitingSuite(database));
  describe('deliver', () => deliverSuite(database));
  describe('clocks', () => clockSuite(database));
  describe('doubt', () => doubtSuite(database));
}
