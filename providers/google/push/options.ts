import { z } from 'zod';

/** Gmail's notifications, fetched from a pull subscription. This needs no public address. */
export interface PullOptions {
  /** The topic that Gmail publishes to: `projects/ID/topics/NAME`, in the project of the OAuth client. */
  topic: string;
  /** A pull subscription of that topic: `projects/ID/subscriptions/NAME`. */
  subscription: string;
  /** A service account that has the Pub/Sub Subscriber role on the subscription. */
  serviceAccount: {
    /** The `client_email` of its key file. */
    email: string;
    /** The `private_key` of its key file. */
    privateKey: string;
  };
}

/** Gmail's notifications, posted by a push subscription that has authentication turned on. */
export interface EndpointOptions {
  /** The topic that Gmail publishes to: `projects/ID/topics/NAME`, in the project of the OAuth client. */
  topic: string;
  /** The subscription's audience, letter for letter. Unless you set one there, it is the endpoint's URL. */
  audience: string;
  /** The address of the service account that the subscription authenticates as. */
  serviceAccountEmail: string;
}

/** How the inbox gets Gmail's notifications from Cloud Pub/Sub: by pull or by push. */
export type GooglePushOptions = PullOptions | EndpointOptions;

const resource = (kind: string): z.ZodString =>
  z
    .string()
    .regex(
      new RegExp(`^projects/[a-z\\d][a-z\\d.:-]*/${kind}/[A-Za-z][\\w.~+%-]{2,254}$`),
      `must be the whole name, as in projects/my-project/${kind}/gmail`,
    );

export const pushOptionsSchema: z.ZodType<GooglePushOptions> = z
  .strictObject({
    topic: resource('topics'),
    subscription: resource('subscriptions').optional(),
    serviceAccount: z.strictObject({ email: z.string().min(1), privateKey: z.string().min(1) }).optional(),
    audience: z.string().min(1).optional(),
    serviceAccountEmail: z.string().min(1).optional(),
  })
  .transform(({ topic, subscription, serviceAccount, audience, serviceAccountEmail }, context) => {
    if (subscription && serviceAccount && !audience && !serviceAccountEmail)
      return { topic, subscription, serviceAccount };
    if (audience && serviceAccountEmail && !subscription && !serviceAccount)
      return { topic, audience, serviceAccountEmail };
    const message =
      'needs either subscription and serviceAccount, to pull, or audience and serviceAccountEmail, for push';
    context.addIssue({ code: 'custom', message });
    return z.NEVER;
  });
