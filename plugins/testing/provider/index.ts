import type { TestCase } from '../case.js';
import { ABORTING } from './aborting.js';
import { ACCOUNT, TestContext } from './context.js';
import { DECLARING } from './declaring.js';
import { DELIVERING } from './delivering.js';
import { FaultInjector } from './fault-injector.js';
import type { ProviderFixture, ProviderTools } from './fixture.js';
import { PAGING } from './paging.js';
import { SECRECY } from './secrecy.js';

export type { ProviderFixture, ProviderTools };

/**
 * The checks that every provider must pass; `open` is called for each. They drop, corrupt and delay the service's responses.
 * They also make dozens of deliveries and remove none, so give them a mock for the service.
 */
export function providerSuite(open: (tools: ProviderTools) => ProviderFixture | Promise<ProviderFixture>): TestCase[] {
  return Object.entries({ ...DECLARING, ...DELIVERING, ...PAGING, ...ABORTING, ...SECRECY }).map(([name, check]) => ({
    name,
    async run() {
      const injector = new FaultInjector();
      let fixture: ProviderFixture | undefined;
      let context: TestContext | undefined;
      try {
        fixture = await open({ relay: (server) => injector.relay(server) });
        context = new TestContext(fixture, injector);
        await context.horn.accounts.add(ACCOUNT, { ...fixture.account, provider: fixture.provider.id });
        await check(context);
        injector.reset();
        await context.horn.close();
      } finally {
        injector.reset();
        // After a failure it is not waited for: a call that ignores abort would keep it open.
        context?.horn.close().catch(() => {});
        await injector.close();
        await fixture?.close?.();
      }
    },
  }));
}
