import { mailSuite } from 'posthorn/testing';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { OTHER_QUIRKS, open } from './fixtures.js';

const DOMAINS = { google: 'gmail.test', microsoft: 'outlook.test' };

const SETUPS = (['google', 'microsoft'] as const).flatMap((provider) =>
  (
    [
      { transport: 'rest', quirks: 'usual' },
      { transport: 'rest', quirks: 'other' },
      { transport: 'smtp', quirks: 'usual' },
      { transport: 'pop3', quirks: 'other' },
    ] as const
  ).map((setup) => ({ provider, ...setup })),
);

describe.each(SETUPS)('the mail contract on $provider by $transport, with the $quirks quirks', (setup) => {
  const { provider, transport } = setup;
  let rig: Awaited<ReturnType<typeof open>>;
  let close: () => unknown;
  beforeAll(async () => {
    const quirks = setup.quirks === 'other' ? OTHER_QUIRKS : {};
    rig = await open({ quirks, pacing: { unitsPerMinute: 1_000_000 }, atEnd: (end) => (close = end) });
  });
  afterAll(() => close());

  // Each check has a mailbox of its own, so they can wait side by side.
  let users = 0;
  const suite = mailSuite(async () => {
    const { box, horn } = rig;
    const address = `user${++users}@${DOMAINS[provider]}`;
    const { smtp, imap, pop3 } = box.mailserver;
    const servers = { rest: {}, smtp: { smtp, imap }, pop3: { smtp, pop3 } }[transport];
    const params = { loginHint: address };
    await horn.accounts.login(address, { provider, transport, access: 'full', params, ...servers });
    return { mail: horn.mail(address), address };
  });
  for (const { name, run } of suite) test.concurrent(name, run);
});
