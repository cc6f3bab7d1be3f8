import {
  type HttpResponse,
  type OperationContext,
  PosthornError,
  parseOrThrow,
  readJson,
  type StepOptions,
  z,
} from 'posthorn';
import { CORE, MAIL, SUBMISSION, sessionOf } from './session.js';

const problem = z.object({ type: z.string(), description: z.string().nullish() });
const envelope = z.object({ methodResponses: z.array(z.tuple([z.string(), z.unknown(), z.string()])) });
const refusals = z.object({ notCreated: z.record(z.string(), problem).nullish() });

const CODES: Readonly<Record<string, string>> = {
  anchorNotFound: 'cursor-expired',
  forbidden: 'forbidden',
  forbiddenFrom: 'forbidden',
  forbiddenMailFrom: 'forbidden',
  forbiddenToSend: 'forbidden',
  rateLimit: 'rate-limited',
  serverFail: 'unavailable',
  serverUnavailable: 'unavailable',
  tooLarge: 'too-large',
};

/** The first method's result. JMAP reports a failure with status 200 too. */
function resultOf(reply: HttpResponse, method: string): unknown {
  const [name, result] = readJson(reply, envelope).methodResponses[0] ?? [];
  const failure =
    name === 'error'
      ? problem.safeParse(result).data
      : Object.values(refusals.safeParse(result).data?.notCreated ?? {})[0];
  if (!failure) return result;
  const { type, description } = failure;
  throw new PosthornError(
    CODES[type] ?? 'rejected',
    `${method} failed: ${type}${description ? ` (${description})` : ''}`,
    {
      retryable: type === 'serverUnavailable' || type === 'rateLimit',
      // RFC 8620 §3.6.2: only serverPartialFail may have changed anything. serverFail is not trusted with a delivery.
      delivery: type === 'serverPartialFail' || type === 'serverFail' ? 'unknown' : 'not-sent',
    },
  );
}

/** Calls one method on the account's mailbox. */
export async function invoke<T>(
  context: OperationContext,
  method: string,
  args: object,
  schema: z.ZodType<T>,
  step: StepOptions = { effect: 'read' },
): Promise<T> {
  const session = await sessionOf(context);
  // A token that may only read is refused any request that names submission.
  const using = /^(Identity|EmailSubmission)\//.test(method) ? [CORE, MAIL, SUBMISSION] : [CORE, MAIL];
  let result: unknown;
  await context.request({
    ...step,
    method: 'POST',
    url: session.url('apiUrl'),
    json: { using, methodCalls: [[method, { accountId: session.accountId, ...args }, 'only']] },
    verify(reply) {
      result = resultOf(reply, method);
    },
  });
  return parseOrThrow(schema, result, 'bad-response', `The reply to ${method}`);
}

/** Gives the objects of a `/get` method with the properties of `shape`. `null` asks for all of them. */
export async function getAll<Shape extends z.ZodRawShape>(
  context: OperationContext,
  type: string,
  ids: readonly string[] | null,
  shape: Shape,
): Promise<z.output<z.ZodObject<Shape>>[]> {
  const args = { ids, properties: Object.keys(shape) };
  return (await invoke(context, `${type}/get`, args, z.object({ list: z.array(z.object(shape)) }))).list;
}

/** The id of the mailbox with this role, id or name. */
export async function mailboxId(context: OperationContext, folder: string): Promise<string> {
  const all = await getAll(context, 'Mailbox', null, { id: z.string(), name: z.string(), role: z.string().nullable() });
  const found = all.find(({ role }) => role === folder) ?? all.find(({ id, name }) => id === folder || name === folder);
  if (found) return found.id;
  throw new PosthornError('not-found', `There is no folder "${folder}"`, {
    hint: `The folders are: ${all.map(({ name }) => name).join(', ')}.`,
  });
}
