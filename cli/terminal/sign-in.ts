import type { LoginOptions } from '../../core/index.js';
import type { Output } from './output.js';
import { ask } from './prompt.js';

export const METHODS = ['browser', 'paste', 'device', 'pin'] as const;
export type Method = (typeof METHODS)[number];

/** The terminal prompts of each sign-in method. */
export function loginPrompts(method: Method, output: Output): LoginOptions {
  switch (method) {
    case 'browser':
      return {
        onWaiting: ({ url }) =>
          output.note(`Sign in in your browser. If none opens, visit:\n\n  ${url}\n\nOver SSH, use --method paste.`),
      };
    case 'paste':
      return {
        paste({ url, problem, signal }) {
          output.note(
            problem ??
              `Sign in at:\n\n  ${url}\n\nThe browser then ends on a page that may fail to load. That is fine.`,
          );
          return ask("Paste that page's address: ", { signal });
        },
      };
    case 'device':
      return { device: ({ url, userCode }) => output.note(`Visit ${url} on any device, and enter ${userCode}`) };
    case 'pin':
      return {
        pin({ url, signal }) {
          output.note(`Sign in at:\n\n  ${url}\n`);
          return ask('PIN: ', { signal });
        },
      };
  }
}
