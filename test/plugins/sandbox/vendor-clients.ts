import { auth, gmail } from '@googleapis/gmail';
import { Client } from '@microsoft/microsoft-graph-client';
import { Agent } from 'undici';
import { onTestFinished } from 'vitest';

/** Google's own client. It takes `rootUrl` with each call, since uploads ignore the one given to the client. */
export function gmailClient(box, tokens = box.google.issueTokens()) {
  const credentials = new auth.OAuth2();
  credentials.setCredentials({ access_token: tokens.accessToken });
  const rootUrl = `${box.google.options.endpoints.api}/`;
  const { users } = gmail({ version: 'v1', auth: credentials, rootUrl });
  return async (name: string, params = {}) => {
    const path = name.split('.');
    const method = path.pop() ?? '';
    const resource = path.reduce((at, key) => at[key], users);
    const options = { rootUrl, retry: false, noProxy: ['127.0.0.1'] };
    return (await resource[method]({ userId: 'me', ...params }, options)).data;
  };
}

/** Microsoft's own client, which sends its token only over HTTPS: the sandbox needs `tls`. */
export function graphClient(box) {
  const dispatcher = new Agent({ connect: { ca: box.ca } });
  // Node's types describe an older undici, whose dispatchers behave the same.
  const fetchOptions: object = { dispatcher };
  onTestFinished(() => dispatcher.destroy());
  const { accessToken } = box.microsoft.issueTokens();
  return Client.initWithMiddleware({
    baseUrl: box.microsoft.options.endpoints.api,
    customHosts: new Set(['127.0.0.1']),
    authProvider: { getAccessToken: async () => accessToken },
    fetchOptions,
  });
}
