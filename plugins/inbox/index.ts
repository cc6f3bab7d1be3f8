export type * from './api.js';
export { inbox } from './inbox.js';
