import type { Credential } from '../accounts/account.js';
import { grants } from '../accounts/scopes.js';
import { connectionFailure } from '../http/failure.js';
import { readResponse } from '../http/response.js';
import type { HttpClient, HttpRequest, HttpResponse, HttpStreamResponse } from '../http/types.js';
import type { ApiRequest, OperationContext } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import { authorization, resolveUrl, toHttpRequest } from './api-request.js';
import type { Call } from './call.js';
import { isRefusal, statusError } from './status-error.js';
import { StepRunner, type StepServices, type Target } from './step-runner.js';

export interface ContextServices extends StepServices {
  http: HttpClient;
  shared: OperationContext['shared'];
}

const MAX_ERROR_BYTES = 1024 * 1024;

export function createContext(
  services: ContextServices,
  call: Call,
  target: Target,
  options: DispatchOptions,
): OperationContext {
  const { http, clock, logger, shared } = services;
  const { account, provider } = target;
  const stepServices: StepServices = options.retry === false ? { ...services, retry: false } : services;
  const steps = new StepRunner(stepServices, call, target, options.onIdle);

  async function send<Reply extends HttpResponse | HttpStreamResponse>(
    request: ApiRequest,
    exchange: (request: HttpRequest) => Promise<Reply>,
  ): Promise<Reply> {
    const url = resolveUrl(request, provider.origins?.(account) ?? []);
    const base = toHttpRequest(request, url);
    const run = async (credential: Credential, signal: AbortSignal): Promise<Reply> => {
      const header = authorization(credential, account, base, clock.now());
      // A server that echoes the header shows the password in base64.
      if (header && credential.kind === 'password')
        call.uses({ ...credential, password: header.replace('Basic ', '') });
      const headers = Object.assign({}, base.headers);
      if (header) headers.authorization = header;
      const reply = await exchange({ signal, ...base, headers });
      if ((reply.status >= 200 && reply.status < 300) || request.accept?.includes(reply.status)) {
        if ('json' in reply) request.verify?.(reply);
        return reply;
      }
      const response = await buffered(reply, url);
      throw statusError(response, url.host, provider.explain?.(response, account), clock.now());
    };
    const {
      cost,
      auth,
      cleanup,
      effect = base.method === 'GET' || base.method === 'HEAD' ? 'read' : undefined,
    } = request;
    return steps.run({ run, effect, cost, auth, cleanup, isRefusal: ({ status }) => isRefusal(status) });
  }

  const context: OperationContext & Pick<DispatchOptions, 'handle'> = {
    account,
    signal: call.signal,
    logger,
    clock,
    shared,
    handle: options.handle,
    async checkpoint(next, partialOutput, ifSent) {
      context.handle = next;
      if (!options.onCheckpoint) return;
      await options.onCheckpoint(next, partialOutput, ifSent);
      call.delivery.checkpointed();
    },
    describe: (description) => options.onDescribe?.(description),
    request: (request) => send(request, (outgoing) => http.request(outgoing)),
    stream: (request) => send(request, (outgoing) => http.stream(outgoing)),
    attempt: (run, stepOptions) => steps.run({ ...stepOptions, run }),
    hasScope: (...anyOf) => account.scopes && anyOf.some((scope) => grants(account.scopes ?? [], scope)),
    progress(progress) {
      try {
        options.onProgress?.(progress);
      } catch {
        logger.error({ account: account.name }, 'onProgress failed');
      }
    },
  };
  return context;
}

async function buffered(reply: HttpResponse | HttpStreamResponse, url: URL): Promise<HttpResponse> {
  if ('json' in reply) return reply;
  return readResponse(reply, MAX_ERROR_BYTES).catch((error: unknown) => {
    throw connectionFailure(error, url.host, 'unknown');
  });
}
