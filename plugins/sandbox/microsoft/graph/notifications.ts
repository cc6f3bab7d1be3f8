import { randomUUID } from 'node:crypto';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { isLoopback, mediaType } from '../../harness/index.js';
import type { Folder, Mailbox } from '../exchange/mailbox.js';
import { tenantOf } from '../identity/tenants.js';
import type { Graph } from './api.js';
import { fail } from './errors.js';

export interface Subscription {
  readonly id: string;
  /** The app and the user that made it. */
  readonly owner: string;
  readonly box: Mailbox;
  /** `undefined` for every folder. */
  readonly folder: Folder | undefined;
  readonly resource: string;
  readonly changeType: string;
  readonly notificationUrl: string;
  readonly lifecycleNotificationUrl?: string | undefined;
  readonly clientState?: string | undefined;
  expiresAt: number;
  /** Changes are dropped until it is renewed or reauthorized. */
  paused: boolean;
}

const timeoutMs = 10_000;
/** Graph goes on for four hours. */
const retryDelaysMs = [0, 100, 400, 1600];

interface Response {
  status: number;
  type: string | undefined;
  body: string;
}

/** Follows no redirect, and resolves with `undefined` if there is no response. */
async function post(url: URL, type: string, body: string, signal: AbortSignal): Promise<Response | undefined> {
  const options = { method: 'POST', headers: { 'content-type': type }, agent: false, timeout: timeoutMs, signal };
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, options, resolve);
      request.on('timeout', () => request.destroy());
      request.on('error', reject).end(body);
    });
    return { status: response.statusCode ?? 0, type: mediaType(response), body: await text(response) };
  } catch {
    return undefined;
  }
}

/** Refuses the request under way unless the URL gives back a token, decoded and as plain text. */
export async function handshake({ harness }: Graph, address: string): Promise<void> {
  const url = new URL(address);
  const refuseUrl = (why: string): never => fail('ValidationError', `Subscription validation request failed. ${why}`);
  if (!isLoopback(url)) refuseUrl('The sandbox posts only to loopback addresses.');
  const token = `Validation: Testing client application reachability for subscription Request-Id: ${randomUUID()}`;
  url.searchParams.set('validationToken', token);
  const response = await post(url, 'text/plain; charset=utf-8', '', harness.closing);
  if (response?.status !== 200) refuseUrl('The notification endpoint must respond with 200 OK.');
  if (response?.type !== 'text/plain' || response.body !== token) refuseUrl('The response must be the token.');
}

/** Posts one notification, unless the quirks lose it. It never rejects. */
export async function notify(
  { harness, quirks }: Graph,
  { id, expiresAt, clientState, box }: Subscription,
  url: string | undefined,
  event: object,
): Promise<void> {
  const happens = (share: number): boolean => share > 0 && harness.faults.random() < share;
  if (url === undefined || happens(quirks.loseNotifications)) return;
  const subscriptionExpirationDateTime = new Date(expiresAt).toISOString();
  const item = { subscriptionId: id, subscriptionExpirationDateTime, clientState, tenantId: tenantOf(box.address) };
  const body = JSON.stringify({ value: [{ ...item, ...event }] });
  const signal = harness.closing;
  const deliver = async (): Promise<void> => {
    await sleep(quirks.notificationDelayMs, undefined, { signal });
    for (const delayMs of retryDelaysMs) {
      if (delayMs > 0) await sleep(delayMs, undefined, { signal });
      const response = await post(new URL(url), 'application/json', body, signal);
      if (response && response.status < 500 && response.status !== 429) return;
    }
  };
  await Promise.allSettled(happens(quirks.repeatNotifications) ? [deliver(), deliver()] : [deliver()]);
}
