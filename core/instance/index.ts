export type { RetryOptions } from '../pipeline/retry-options.js';
export { createPosthorn } from './create-posthorn.js';
export type { PosthornOptions } from './options.js';
export type { OAuthChoice, PluginMember, Posthorn, PosthornBase, ProviderChoice, ProviderClient } from './posthorn.js';
