import { z } from 'zod';

/** What one client, or all together, may use. */
export interface ServerLimits {
  /** An HTTP body, an SMTP message or a MidWare line. One key may have four times this under way. Default: 36 MiB. */
  maxRequestBytes?: number | undefined;
  /** The `text` and `html` of one call together. Default: `maxRequestBytes` if that is given, else 8 MiB. */
  maxTextBytes?: number | undefined;
  /** Of all requests in memory. Past it, one large request goes on and the others wait. Default: 16 MiB. */
  maxBufferedBytes?: number | undefined;
  /** On all hosts together. Default: 1024. */
  maxConnections?: number | undefined;
  /** From one IP address. Default: 256. */
  maxConnectionsPerAddress?: number | undefined;
  /** For each key, which may use a minute's worth at once. Default: 6000. */
  requestsPerMinute?: number | undefined;
  /** Of one SMTP message. Default: 1000. */
  maxRecipients?: number | undefined;
  /** How long a connection may stay silent, and an HTTP request may take to arrive. Default: 300000. */
  idleTimeoutMs?: number | undefined;
  /** For a TLS handshake, the headers of an HTTP request, and a wait for memory. Default: 20000. */
  handshakeTimeoutMs?: number | undefined;
  /** How long `close` lets requests under way finish. Default: 10000. */
  stopTimeoutMs?: number | undefined;
}

const mib = 1024 * 1024;
const count = z.int().min(1);
const ms = count.max(2 ** 31 - 1);

const givenLimits = z.strictObject({
  // V8 has no longer strings.
  maxRequestBytes: count.max(500 * mib).optional(),
  maxTextBytes: count.optional(),
  maxBufferedBytes: count.default(16 * mib),
  maxConnections: count.default(1024),
  maxConnectionsPerAddress: count.default(256),
  requestsPerMinute: count.default(6000),
  maxRecipients: count.default(1000),
  idleTimeoutMs: ms.default(300_000),
  handshakeTimeoutMs: ms.default(20_000),
  stopTimeoutMs: ms.default(10_000),
});

export const limitsSchema = givenLimits.transform((limits) => ({
  ...limits,
  // Room for a file of 25 MiB in base64, which is the most that Gmail takes.
  maxRequestBytes: limits.maxRequestBytes ?? 36 * mib,
  maxTextBytes: limits.maxTextBytes ?? limits.maxRequestBytes ?? 8 * mib,
}));

export type Limits = z.output<typeof limitsSchema>;
