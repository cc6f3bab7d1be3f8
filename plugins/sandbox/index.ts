export type { DeliveredMail, Fault, LoggedRequest } from './harness/index.js';
export { sandbox } from './sandbox.js';
export type { SandboxDm, SandboxPost } from './twitter/index.js';
export type { Sandbox, SandboxOptions } from './types.js';
