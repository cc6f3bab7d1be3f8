import { type CallInfo, PosthornError } from '../../../core/plugin-entry.js';
import type { Job } from '../../outbox/index.js';

type Labels = Readonly<Record<string, string>>;

/** A value that is read when the metrics are asked for. */
export interface Gauge {
  readonly name: string;
  readonly help: string;
  readonly samples: readonly (readonly [Labels, number])[];
}

const bucketsSeconds = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

function series(name: string, labels: Labels): string {
  const quote = (value: string): string => value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
  const pairs = Object.entries(labels).map(([label, value]) => `${label}="${quote(value)}"`);
  return pairs.length > 0 ? `${name}{${pairs.join(',')}}` : name;
}

function family(name: string, type: string, help: string, samples: Iterable<readonly [string, number]>): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${[...samples].map(([id, value]) => `${id} ${value}\n`).join('')}`;
}

function add(samples: Map<string, number>, id: string, amount: number): void {
  samples.set(id, (samples.get(id) ?? 0) + amount);
}

/** Counts in Prometheus' text format. No label holds an account or a key, so the number of series is bounded. */
export class Metrics {
  readonly #calls = new Map<string, number>();
  readonly #refusals = new Map<string, number>();
  readonly #durations = new Map<string, { labels: Labels; buckets: number[]; sum: number }>();
  #refusedRecipients = 0;

  async measure({ provider, operation }: CallInfo, next: () => Promise<unknown>): Promise<unknown> {
    const startedAt = performance.now();
    let code = 'ok';
    try {
      return await next();
    } catch (error) {
      code = error instanceof PosthornError ? error.code : 'internal';
      throw error;
    } finally {
      add(this.#calls, series('posthorn_calls_total', { provider, operation, code }), 1);
      this.#observe({ provider, operation }, (performance.now() - startedAt) / 1000);
    }
  }

  refused(code: string): void {
    add(this.#refusals, series('posthorn_refusals_total', { code }), 1);
  }

  recipientsRefused({ recipients = [] }: Job): void {
    this.#refusedRecipients += recipients.filter(({ state }) => state === 'refused').length;
  }

  render(gauges: readonly Gauge[]): string {
    const duration = 'posthorn_call_duration_seconds';
    const recipients = 'posthorn_outbox_refused_recipients_total';
    const histogram = [...this.#durations.values()].flatMap(({ labels, buckets, sum }): [string, number][] => [
      ...buckets.map((count, index): [string, number] => [
        series(`${duration}_bucket`, { ...labels, le: String(bucketsSeconds[index] ?? '+Inf') }),
        count,
      ]),
      [series(`${duration}_sum`, labels), sum],
      [series(`${duration}_count`, labels), buckets.at(-1) ?? 0],
    ]);
    return [
      family('posthorn_calls_total', 'counter', 'Calls to providers, by outcome.', this.#calls),
      family(duration, 'histogram', 'How long calls to providers took.', histogram),
      family('posthorn_refusals_total', 'counter', 'Requests refused before any call.', this.#refusals),
      family(recipients, 'counter', 'Recipients of jobs that a mail server refused.', [
        [recipients, this.#refusedRecipients],
      ]),
      ...gauges.map(({ name, help, samples }) =>
        family(
          name,
          'gauge',
          help,
          samples.map(([labels, value]) => [series(name, labels), value] as const),
        ),
      ),
    ].join('');
  }

  #observe(labels: Labels, seconds: number): void {
    const id = Object.values(labels).join('.');
    const before = this.#durations.get(id);
    const buckets = [...bucketsSeconds, Number.POSITIVE_INFINITY].map(
      (bound, index) => (before?.buckets[index] ?? 0) + (seconds <= bound ? 1 : 0),
    );
    this.#durations.set(id, { labels, buckets, sum: (before?.sum ?? 0) + seconds });
  }
}
