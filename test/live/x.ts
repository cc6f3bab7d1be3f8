import { PosthornError, z } from 'posthorn';
import { inconclusive, type Probe, type Trial } from './probe.js';

const identified = z.object({ id: z.string() });
const timelineSchema = z.object({ data: z.array(identified.extend({ text: z.string() })).default([]) });

const call = (trial: Trial, operation: string, input: unknown): Promise<unknown> =>
  trial.horn.operations.call(trial.account.name, operation, input);

/** The id of the account's recent post with this text, once the timeline shows it. */
async function findPost(trial: Trial, text: string): Promise<string | undefined> {
  const { id } = identified.parse(await call(trial, 'me', {}));
  return trial.poll(async () => {
    await trial.settle();
    const reply = await trial.request({ url: `/2/users/${id}/tweets?max_results=5` });
    return timelineSchema.parse(reply.json()).data.find((post) => post.text.startsWith(text))?.id;
  });
}

/** Posts `text` and then `rest`, which X may rewrite. The post is deleted afterwards, even if its reply is lost. */
async function post(
  trial: Trial,
  text: string,
  { rest = '', quote }: { rest?: string; quote?: string } = {},
): Promise<string> {
  let id: string | undefined;
  let isRefused = false;
  trial.cleanups.push(async () => {
    if (isRefused) return;
    await call(trial, 'delete', { id: id ?? (await findPost(trial, text)) ?? inconclusive('a post may still appear') });
  });
  try {
    id = identified.parse(await call(trial, 'post', { text: text + rest, quote })).id;
    return id;
  } catch (error) {
    isRefused = error instanceof PosthornError && error.delivery === 'not-sent';
    throw error;
  }
}

export const xProbes: readonly Probe[] = [
  {
    id: 'x-timeline',
    assumption: "A post shows on the account's timeline within two minutes, and is recognized there",
    async holds(trial) {
      const [text, rest, since] = [`Posthorn ${trial.tag}`, ' & <a test> 📯', new Date()];
      await post(trial, text, { rest });
      const confirm = () => trial.horn.operations.confirm(trial.account.name, 'post', { text: text + rest }, { since });
      return (await trial.poll(async () => (await confirm()).state === 'sent')) === true;
    },
  },
  {
    id: 'x-quote',
    assumption: 'An account may quote its own post',
    async holds(trial) {
      const quote = await post(trial, `Posthorn ${trial.tag} to be quoted`);
      try {
        await post(trial, `Posthorn ${trial.tag} quoting`, { quote });
        return true;
      } catch (error) {
        if (error instanceof PosthornError && error.status === 403 && error.affects === 'message') return false;
        throw error;
      }
    },
  },
  {
    id: 'x-equal-post',
    assumption: 'No equal post was made in the minute before a lost one',
    noProbe: 'it depends on what your programs post, and not on X',
  },
  {
    id: 'x-refusal',
    assumption: 'Every 4xx means that nothing was posted',
    noProbe: 'a refusal of a post that went out cannot be provoked',
  },
  {
    id: 'x-revoke',
    assumption: 'Pay-per-use includes revoking an OAuth 1.0a token',
    noProbe: "trying it would end the account's sign-in",
  },
];
