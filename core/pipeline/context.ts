import type { Credential } from '../accounts/account.js';
import { grants } from '../accounts/scopes.js';
import { connectionFailure } from '../http/failure.js';
import { readResponse } from '../http/response.js';
import type { HttpClient, HttpRequest, HttpResponse, HttpStreamResponse } from '../http/types.js';
import type { ApiRequest, OperationContext } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import { authorization, resolveUrl, toHttpRequest } from './api-request.js';
import type { Call, Target } from './call.js';
import type { SharedResources } from './shared-resources.js';
import { isRefusal, statusError } from './status-error.js';
import { type StepRunner, StepScope } from './step-runner.js';

const MAX_ERROR_BYTES = 1024 * 1024;

/** Makes the `context` that a provider's code is given. */
export class ContextFactory {
  readonly #steps: StepRunner;
  readonly #http: HttpClient;
  readonly #resources: SharedResources;
  readonly #clock: Clock;
  readonly #logger: Logger;

  constructor(steps: StepRunner, http: HttpClient, resources: SharedResources, clock: Clock, logger: Logger) {
    this.#steps = steps;
    this.#http = http;
    this.#resources = resources;
    this.#clock = clock;
    this.#logger = logger;
  }

  create(call: Call, target: Target, options: DispatchOptions): OperationContext {
    const { account } = target;
    const logger = this.#logger;
    const scope = new StepScope(call, target, options);
    const context: OperationContext & Pick<DispatchOptions, 'handle'> = {
      account,
      signal: call.signal,
      logger,
      clock: this.#clock,
      shared: (type) => this.#resources.get(type),
      handle: options.handle,
      async checkpoint(next, partialOutput, ifSent) {
        context.handle = next;
        if (!options.onCheckpoint) return;
        await options.onCheckpoint(next, partialOutput, ifSent);
        call.delivery.checkpointed();
      },
      describe: (description) => options.onDescribe?.(description),
      request: (request) => this.#send(scope, request, (outgoing) => this.#http.request(outgoing)),
      stream: (request) => this.#send(scope, request, (outgoing) => this.#http.stream(outgoing)),
      attempt: (run, stepOptions) => this.#steps.run(scope, { ...stepOptions, run, mayNest: true }),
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

  /** One HTTP request as a step. */
  async #send<Response extends HttpResponse | HttpStreamResponse>(
    scope: StepScope,
    request: ApiRequest,
    exchange: (request: HttpRequest) => Promise<Response>,
  ): Promise<Response> {
    const { call, target } = scope;
    const { account, provider } = target;
    const url = resolveUrl(request, provider.origins?.(account) ?? []);
    const base = toHttpRequest(request, url);
    const run = async (credential: Credential, signal: AbortSignal): Promise<Response> => {
      const key = account.hasApiKey && provider.apiKey;
      const header =
        key && credential.kind === 'bearer'
          ? `${key.prefix ?? ''}${credential.accessToken}`
          : authorization(credential, account, base, this.#clock.now());
      // A server that echoes the header shows the password in base64.
      if (header && credential.kind === 'password')
        call.uses({ ...credential, password: header.replace('Basic ', '') });
      const headers = Object.assign({}, base.headers);
      if (header) headers[key ? key.header.toLowerCase() : 'authorization'] = header;
      const response = await exchange({ signal, ...base, headers });
      if ((response.status >= 200 && response.status < 300) || request.accept?.includes(response.status)) {
        if ('json' in response) request.verify?.(response);
        return response;
      }
      const failed = await buffered(response, url);
      throw statusError(failed, url.host, provider.explain?.(failed, account), account, this.#clock.now());
    };
    const {
      cost,
      auth,
      cleanup,
      effect = base.method === 'GET' || base.method === 'HEAD' ? 'read' : undefined,
    } = request;
    return this.#steps.run(scope, { run, effect, cost, auth, cleanup, isRefusal: ({ status }) => isRefusal(status) });
  }
}

async function buffered(response: HttpResponse | HttpStreamResponse, url: URL): Promise<HttpResponse> {
  if ('json' in response) return response;
  return readResponse(response, MAX_ERROR_BYTES).catch((error: unknown) => {
    throw connectionFailure(error, url.host, 'unknown');
  });
}
