import { join } from 'node:path';
import { sqliteStore } from 'posthorn';
import { tempDir } from '../../support/process.js';
import { outboxSuite } from './suite.js';

outboxSuite(async () => {
  const path = join(tempDir(), 'posthorn.db');
  return () => sqliteStore({ path });
});
