import { type BigIntStats, fstatSync, statSync } from 'node:fs';

export type StdinState = 'has-data' | 'ended' | 'silent';

// Node's realpathSync consults the buffer that the last plain stat filled, and stops following links if that was a pipe
// or a socket. A package behind a link, as under pnpm, is then imported empty. A bigint stat has a buffer of its own.
const BIGINT = { bigint: true } as const;

/** Tells what kind of file stdin is. */
export const stdinStats = (): BigIntStats => fstatSync(0, BIGINT);

/** Waits for stdin's first byte or its end. Unless it has data, stdin is closed. */
export function awaitStdin(ms: number): Promise<StdinState> {
  return new Promise((resolve) => {
    const finish = (state: StdinState): void => {
      clearTimeout(timer);
      process.stdin.off('readable', onReadable);
      if (state !== 'has-data') process.stdin.destroy();
      resolve(state);
    };
    const onReadable = (): void => finish(process.stdin.readableLength > 0 ? 'has-data' : 'ended');
    // After one more event-loop tick, in case the timer was only late and the bytes are there.
    const timer = setTimeout(
      () => setImmediate(() => process.stdin.listenerCount('readable') > 0 && finish('silent')),
      ms,
    );
    process.stdin.on('readable', onReadable);
  });
}

/** Reads nothing that another program could: in `while read …; do posthorn …; done`, stdin is the loop's. */
export async function mayHoldInput(): Promise<boolean> {
  const stats = stdinStats();
  if (!stats.isSocket()) return stats.isFIFO() || (stats.isFile() && stats.size > 0);
  // Programs give their children a socket whether or not they write to it. macOS tells what it holds.
  const parents = parentsStdin();
  if (!parents) return stats.size > 0;
  if (parents.ino === stats.ino) return true;
  const state = await awaitStdin(0);
  process.stdin.destroy();
  return state === 'has-data';
}

function parentsStdin(): BigIntStats | undefined {
  try {
    return statSync(`/proc/${process.ppid}/fd/0`, BIGINT);
  } catch {
    return undefined;
  }
}
