export type { Listing, MethodParameters, Methods } from './client.js';
export type {
  ApiRequest,
  DeliveryDescription,
  Effect,
  OperationContext,
  PendingCheckpoint,
  Progress,
  StepOptions,
} from './context.js';
export type { CallOptions, DispatchOptions, OperationInfo, Operations } from './dispatch.js';
export {
  type CallOperation,
  type Confirmation,
  defineList,
  defineOperation,
  defineStream,
  type Operation,
  type OperationBase,
  type Page,
  type PagedOperation,
  type Scopes,
  type StreamOperation,
} from './operation.js';
export { type ProviderOptions, providerOptionsSchema } from './options.js';
export { type CallInfo, definePlugin, type PluginBase, type PluginHost, type ServicePlugin } from './plugin.js';
export { defineProvider, type Pacing, type Plugin, type Provider, type RunWithContext } from './provider.js';
