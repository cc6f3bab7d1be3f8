import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { ACCOUNT, type Checks, newMark, outcomeOf, type TestContext } from './context.js';
import type { Fault } from './fault-injector.js';

const FAULTS: readonly Fault[] = ['pass', 'drop', { status: 400 }, { status: 500 }, { status: 401 }];
// Anything shorter may turn up in ordinary text.
const SHORTEST_SECRET = 6;

/** The secrets in every spelling, with the credentials seen on the wire, which include refreshed tokens. */
function secretsOf({ fixture: { account, secrets = [] }, injector }: TestContext): string[] {
  const { tokens, password, apiKey, clientSecret, serviceAccount } = account;
  const sent = injector.requests.map(({ authorization }) => /^(?:Bearer|Basic) (.+)/.exec(authorization ?? '')?.[1]);
  const given = [tokens?.accessToken, tokens?.refreshToken, tokens?.tokenSecret, password, apiKey, clientSecret];
  return [...new Set([...given, serviceAccount?.privateKey, ...secrets, ...sent])].flatMap((secret) =>
    secret && secret.length >= SHORTEST_SECRET
      ? [secret, encodeURIComponent(secret), Buffer.from(secret).toString('base64')]
      : [],
  );
}

export const SECRECY: Checks = {
  async 'shows no secret, even when the service echoes it'(context) {
    const { horn, injector, fixture } = context;
    const places: [place: string, value: unknown][] = [];
    for (const fault of FAULTS) {
      injector.decide = () => fault;
      for (const { name, effect } of context.tried.filter(({ kind }) => kind !== 'stream')) {
        const onCheckpoint = async (handle: unknown): Promise<void> => void places.push([`${name}'s handle`, handle]);
        if (effect === 'deliver') {
          const handle = horn.operations.prepare(ACCOUNT, name, context.input(name, newMark()), { onCheckpoint });
          await onCheckpoint(await outcomeOf(handle));
        }
        const outcome = await outcomeOf(context.call(name, newMark(), { onCheckpoint }));
        if (fault === 'pass' && outcome.error) throw outcome.error;
        places.push([`${name}'s ${outcome.error ? 'error' : 'result'}`, outcome]);
      }
    }
    places.push(
      ['the log', context.logged],
      ['a URL', injector.requests.map(({ url }) => url)],
      ["the account's settings", await horn.accounts.get(ACCOUNT)],
      ['the provider object', fixture.provider],
    );
    const secrets = secretsOf(context);
    for (const [place, value] of places) {
      const depth = value === fixture.provider ? 1 : null;
      const shown = inspect(value, { depth, maxStringLength: null, maxArrayLength: null });
      assert.ok(!secrets.some((secret) => shown.includes(secret)), `a secret shows in ${place}`);
    }
  },
};
