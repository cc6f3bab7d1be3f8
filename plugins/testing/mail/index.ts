import type { TestCase } from '../case.js';
import { type MailFixture, TestContext } from './context.js';
import { FOLDERS } from './folders.js';
import { ORGANIZING } from './organizing.js';
import { READING } from './reading.js';
import { type SendingFixture, sendingSuite } from './sending.js';
import { THREADS } from './threads.js';
import { WRITING } from './writing.js';

export type { MailFixture, SendingFixture };

function mailboxSuite(open: () => MailFixture | Promise<MailFixture>): TestCase[] {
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

/**
 * The checks that every provider of a mailbox must pass; `open` is called for each. They are safe on a real mailbox: mail goes
 * only to its own address, and each check deletes what it made. A folder "Posthorn Envoyés" and a label stay behind.
 */
export const mailSuite: {
  (open: () => MailFixture | Promise<MailFixture>): TestCase[];
  /** The checks for a provider that only sends. Each field must reach the mock of its service, or be refused by name. */
  sending(open: () => SendingFixture | Promise<SendingFixture>): TestCase[];
} = Object.assign(mailboxSuite, { sending: sendingSuite });
