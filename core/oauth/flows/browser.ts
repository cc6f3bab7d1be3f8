import { once } from 'node:events';
import { PosthornError } from '../../errors/posthorn-error.js';

/** Settles when the opener has ended, which with some browsers is only when they close. */
export async function openSystemBrowser(url: string): Promise<void> {
  try {
    const { default: open } = await import('open');
    const opener = await open(url);
    const [status] = opener.exitCode === null ? await once(opener, 'exit') : [opener.exitCode];
    if (status) throw new Error(`The opener ended with status ${status}`);
  } catch (cause) {
    throw new PosthornError('browser-failed', 'No browser could be opened on this machine', {
      hint: 'Sign in with paste or device, or pass openBrowser.',
      cause,
    });
  }
}

const OPENER_MS = 3000;

/** Gives the opener a moment to fail in. The timer also keeps the program alive meanwhile, which the opener does not. */
export function launchSystemBrowser(url: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, OPENER_MS);
    openSystemBrowser(url)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}
