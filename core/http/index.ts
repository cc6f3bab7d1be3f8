export { readJson } from './response.js';
export type { HttpBody, HttpClient, HttpOptions, HttpRequest, HttpResponse, HttpStreamResponse } from './types.js';
export { isLoopback } from './url.js';
