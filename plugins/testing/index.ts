export type { TestCase } from './case.js';
export { type MailFixture, mailSuite, type SendingFixture } from './mail/index.js';
export { type ProviderFixture, type ProviderTools, providerSuite } from './provider/index.js';
export { storeSuite } from './store.js';
