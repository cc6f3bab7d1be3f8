import type { Fault, LoggedRequest, Sandbox } from 'posthorn/sandbox';

const INDEX_LAG_MS = 3000;

/** A hanging request ends when its worker is killed, which aims the kills at the worst moments. */
const ON_DELIVERY: Fault[] = [
  { fault: 'accept-then-drop', probability: 0.08 },
  { fault: 'accept-then-error', probability: 0.03 },
  { fault: 'accept-then-hang', probability: 0.02 },
  { fault: 'drop', probability: 0.02 },
  { fault: 'hang', probability: 0.005 },
  { fault: 'delay', probability: 0.1, delayMs: 300 },
];

/** These also meet the requests that prepare and that look. */
const ON_ANY_REQUEST: Fault[] = [
  { fault: 'throttle', probability: 0.01, retryAfterMs: 1000 },
  { fault: 'server-error', probability: 0.02 },
  { fault: 'accept-then-drop', probability: 0.01 },
];

export function startWeather(box: Sandbox) {
  box.setIndexLag(INDEX_LAG_MS);
  for (const fault of ON_DELIVERY) {
    for (const service of ['google', 'microsoft', 'twitter', 'mailserver'] as const) {
      box.fail({ ...fault, service, match: service === 'twitter' ? 'post' : 'send' });
    }
  }
  for (const fault of ON_ANY_REQUEST) box.fail(fault);
  box.fail({ fault: 'server-error', match: 'token', probability: 0.05 });
}

/** Each service refuses its accounts' next requests for a reason that has nothing to do with the messages. */
export function startOutage(box: Sandbox, times: number) {
  box.fail({ fault: 'error', service: 'twitter', match: 'post', code: 'no-credit', times });
  box.fail({ fault: 'error', service: 'google', match: 'upload', code: 'failedPrecondition', times });
  box.fail({
    fault: 'error',
    service: 'microsoft',
    match: 'send',
    code: 'ErrorIrresolvableConflict',
    status: 412,
    times,
  });
  box.fail({ fault: 'server-error', service: 'mailserver', match: 'login', status: 454, times });
}

/** Counts the faults that requests have met. The sandbox's log is bounded, so it must be called now and then. */
export function faultCounter(box: Sandbox) {
  const counted = new WeakSet<LoggedRequest>();
  const counts: Record<string, number> = {};
  return () => {
    for (const request of box.requests) {
      if (!request.fault || counted.has(request)) continue;
      counted.add(request);
      counts[request.fault] = (counts[request.fault] ?? 0) + 1;
    }
    return counts;
  };
}
