import type { TestCase } from '../case.js';
import { type MailFixture, TestContext } from './context.js';
import { FOLDERS } from './folders.js';
import { ORGANIZING } from './organizing.js';
import { READING } from './reading.js';
import { THREADS } from './threads.js';
import { WRITING } from './writing.js';

export type { MailFixture };

/**
 * The checks that every mail provider must pass; `open` is called for each. They are safe on a real mailbox: mail goes
 * only to its own address, and each check deletes what it made. A folder "Posthorn Envoyés" and a label stay behind.
 */
export function mailSuite(open: () => MailFixture | Promise<MailFixture>): TestCase[] {
  return Object.entries({ ...WRITING, ...READING, ...THREADS, ...FOLDERS, ...ORGANIZING }).map(([name, check]) => ({
    name,
    async run() {
      const fixture = await open();
      const context = new TestContext(fixture);
      try {
        await check(context).catch(async (error: unknown) => {
          // The check's own failure is the one to report.
          await context.cleanUp().catch(() => {});
          throw error;
        });
        await context.cleanUp();
      } finally {
        await fixture.close?.();
      }
    },
  }));
}
