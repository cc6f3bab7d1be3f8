import { AsyncLocalStorage } from 'node:async_hooks';
import type { HttpClient } from '../../../../core/plugin-entry.js';

type Acme = typeof import('acme-client');

const transports = new AsyncLocalStorage<{ http: HttpClient; signal: AbortSignal }>();
let loaded: Promise<Acme> | undefined;

/**
 * Runs `work` with acme-client's requests going through our HTTP client, for its proxy, roots and abort. The library
 * has one axios for the whole process, so requests made outside `work` are left alone.
 */
export async function withAcme<T>(http: HttpClient, signal: AbortSignal, work: (acme: Acme) => Promise<T>): Promise<T> {
  loaded ??= load();
  return transports.run({ http, signal }, work, await loaded);
}

async function load(): Promise<Acme> {
  const acme = (await import('acme-client')).default;
  acme.axios.interceptors.request.use((config) => {
    const transport = transports.getStore();
    if (!transport) return config;
    config.adapter = async (request) => {
      const body: unknown = request.data;
      const response = await transport.http.request({
        method: request.method?.toUpperCase(),
        url: request.url ?? '',
        headers: { 'content-type': 'application/jose+json', 'user-agent': 'posthorn' },
        body: typeof body === 'string' ? body : undefined,
        maxBytes: 1024 * 1024,
        signal: transport.signal,
      });
      const headers = Object.fromEntries(
        Object.entries(response.headers).map(([name, value]) => [name, String(value)]),
      );
      return { data: response.text(), status: response.status, statusText: '', headers, config: request };
    };
    return config;
  });
  return acme;
}
