import { cachedCli } from '../support/cli-bundle.js';
import { startNode, tempDir } from '../support/process.js';

/**
 * The `posthorn` command with a home and a working folder of its own. Given a sandbox, every command uses it.
 * `run` returns `{ code, stdout, stderr }`, `json` the parsed result of a command that must succeed, and `start` a
 * command that keeps running.
 */
export function terminal(box = undefined, env = {}) {
  const home = tempDir();
  const own = { POSTHORN_HOME: home, POSTHORN_KEY: '', POSTHORN_SANDBOX_URL: box?.url ?? '', TZ: 'UTC', ...env };
  const start = (args, options = {}) =>
    startNode(cachedCli(), [...(box ? ['--sandbox'] : []), ...args], {
      cwd: home,
      ...options,
      env: { ...own, ...options.env },
    });
  const run = (args, options = {}) => start(args, { input: '', ...options }).ended;
  const json = async (args, options = {}) => {
    const { code, stdout, stderr } = await run(['--json', ...args], options);
    if (code !== 0) throw new Error(`posthorn ${args.join(' ')} ended with ${code}: ${stderr}`);
    return JSON.parse(stdout);
  };
  return { home, start, run, json };
}
