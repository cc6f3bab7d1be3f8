import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));

/** Workers start a hundred times a run, and would spend most of it compiling TypeScript. */
export function bundleWorker(dir: string, source: URL) {
  const outfile = join(dir, 'worker.mjs');
  symlinkSync(here('../../node_modules'), join(dir, 'node_modules'), 'junction');
  const [entry, tsconfig] = [fileURLToPath(source), here('../tsconfig.json')];
  const target = { platform: 'node', format: 'esm', target: 'node20.19' } as const;
  buildSync({ ...target, entryPoints: [entry], tsconfig, outfile, bundle: true, packages: 'external' });
  return outfile;
}

/** Three worker processes, each replaced when it is killed. */
export class Crew {
  kills = 0;
  /** What workers printed before they ended by themselves, which none should. */
  readonly crashes: string[] = [];
  readonly #setup: object;
  readonly #script: string;
  readonly #alive = new Set<ChildProcess>();
  readonly #working = new Set<ChildProcess>();

  constructor(setup: object, dir: string, worker = new URL('worker.ts', import.meta.url)) {
    this.#script = bundleWorker(dir, worker);
    this.#setup = setup;
  }

  get working() {
    return this.#working.size;
  }

  fill() {
    while (this.#alive.size < 3) this.#hire();
  }

  /** `pick` is from 0 to 1. */
  async killOne(pick: number) {
    const victim = [...this.#working][Math.floor(pick * this.#working.size)];
    if (victim) await this.#kill(victim);
    this.fill();
  }

  async killAll() {
    await Promise.all([...this.#alive].map((worker) => this.#kill(worker)));
  }

  async #kill(worker: ChildProcess) {
    if (this.#working.delete(worker)) this.kills++;
    worker.kill('SIGKILL');
    await once(worker, 'exit');
  }

  #hire() {
    const worker = fork(this.#script, [JSON.stringify(this.#setup)], {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    let printed = '';
    worker.stderr?.on('data', (text) => (printed += text));
    worker.on('message', () => worker.killed || this.#working.add(worker));
    worker.on('exit', () => {
      this.#alive.delete(worker);
      this.#working.delete(worker);
    });
    worker.on('close', () => worker.killed || this.crashes.push(printed));
    this.#alive.add(worker);
  }
}
