import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { v1 } from '@google-cloud/pubsub';
import { auth } from '@googleapis/gmail';
import { exportSPKI, importJWK } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { mime, start } from '../plugins/sandbox/fixtures.js';
import { gmailClient } from '../plugins/sandbox/vendor-clients.js';

const topic = 'projects/sandbox/topics/mail';
const subscription = 'projects/sandbox/subscriptions/mail';
const publisher = 'serviceAccount:gmail-api-push@system.gserviceaccount.com';

/** Google's own clients, over REST. With a token and a project of their own they look for no metadata server. */
async function withClients() {
  vi.stubEnv('METADATA_SERVER_DETECTION', 'none');
  vi.stubEnv('NO_PROXY', '127.0.0.1');
  const box = await start();
  const authClient = new auth.OAuth2();
  const { accessToken } = box.google.issueTokens({ scopes: ['https://www.googleapis.com/auth/pubsub'] });
  authClient.setCredentials({ access_token: accessToken });
  const { hostname, port } = new URL(box.google.options.endpoints.api);
  const options: object = {
    fallback: true,
    protocol: 'http',
    apiEndpoint: hostname,
    port: Number(port),
    projectId: 'sandbox',
    authClient,
  };
  const [topics, subscriber] = [new v1.PublisherClient(options), new v1.SubscriberClient(options)];
  onTestFinished(async () => {
    await Promise.all([topics.close(), subscriber.close()]);
  });
  const gmail = gmailClient(box);
  const watch = () => gmail('watch', { requestBody: { topicName: topic } });
  await expect(watch()).rejects.toMatchObject({ status: 404 });
  await topics.createTopic({ name: topic });
  await expect(watch()).rejects.toMatchObject({ status: 403 });
  const policy: object = {
    resource: topic,
    policy: { bindings: [{ role: 'roles/pubsub.publisher', members: [publisher] }] },
  };
  await Reflect.apply(topics.setIamPolicy, topics, [policy]);
  return { box, gmail, watch, topics, subscriber };
}

test("Google's client sets up a subscription, and pulls, returns and acknowledges notifications", async () => {
  const { box, gmail, watch, topics, subscriber } = await withClients();
  await subscriber.createSubscription({ name: subscription, topic });
  await expect(subscriber.createSubscription({ name: subscription, topic })).rejects.toThrow(/already exists/);
  async function pull(returnImmediately = true) {
    const [{ receivedMessages }] = await subscriber.pull({ subscription, maxMessages: 10, returnImmediately });
    const received = receivedMessages ?? [];
    const data = received.map(({ message }) => JSON.parse(Buffer.from(message?.data ?? '').toString()));
    return { ackIds: received.map(({ ackId }) => ackId ?? ''), data };
  }

  const { historyId } = await watch();
  const first = await pull();
  expect(first.data).toEqual([{ emailAddress: box.google.address, historyId: Number(historyId) }]);
  await subscriber.modifyAckDeadline({ subscription, ackIds: first.ackIds, ackDeadlineSeconds: 0 });
  const again = await pull();
  expect(again.data).toEqual(first.data);
  await subscriber.acknowledge({ subscription, ackIds: again.ackIds });
  await subscriber.modifyAckDeadline({ subscription, ackIds: again.ackIds, ackDeadlineSeconds: 0 });
  expect((await pull()).data).toEqual([]);

  const waiting = pull(false);
  await box.google.receive(mime());
  expect((await waiting).data[0].historyId).toBeGreaterThan(Number(historyId));

  await gmail('stop');
  await box.google.receive(mime());
  await topics.publish({ topic, messages: [{ data: Buffer.from('"other"') }] });
  expect((await pull()).data).toEqual(['other']);
});

test("a push is repeated until it is acknowledged, and Google's library accepts its token", async () => {
  const { box, watch, subscriber } = await withClients();
  const posts: { token: string; body: unknown }[] = [];
  const server = createServer(async (request, response) => {
    posts.push({ token: request.headers.authorization?.replace('Bearer ', '') ?? '', body: await json(request) });
    response.writeHead(posts.length === 1 ? 503 : 204).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const pushEndpoint = `http://127.0.0.1:${Object(server.address()).port}/push/google`;
  const email = 'push@sandbox.iam.gserviceaccount.test';
  const pushConfig = { pushEndpoint, oidcToken: { serviceAccountEmail: email } };
  await subscriber.createSubscription({ name: subscription, topic, pushConfig });
  await watch();
  await vi.waitFor(() => expect(posts).toHaveLength(2), 30_000);
  expect(posts[1]).toEqual(posts[0]);
  expect(posts[0]?.body).toMatchObject({ subscription, message: { messageId: '1' } });

  const { jwks, issuer } = box.google.options.endpoints;
  const [key] = Object(await (await fetch(jwks)).json()).keys;
  const certs = { [key.kid]: await exportSPKI(Object(await importJWK(key))) };
  const ticket = await new auth.OAuth2().verifySignedJwtWithCertsAsync(posts[0]?.token ?? '', certs, pushEndpoint, [
    issuer,
  ]);
  expect(ticket.getPayload()).toMatchObject({ email, email_verified: true });
});
