export { headersToQuote, isAutomatic } from './note.js';
export { BounceReporter } from './reporter.js';
