import type { Certificate, ClientOptions, IssuedTokens, IssueOptions, ReceiveOptions } from '../harness/index.js';
import type { Endpoints } from './identity/tenants.js';
import type { MicrosoftQuirks } from './quirks.js';

export type MicrosoftOptions = ClientOptions<keyof Endpoints>;

/** An app to register. It gets a secret unless it has a certificate or is public. */
export interface Registration {
  /** In PEM. The app then proves itself with assertions. */
  certificate?: string | undefined;
  /** Default: false. */
  public?: boolean | undefined;
  /** Default: any path on localhost or 127.0.0.1. */
  redirectUris?: readonly string[] | undefined;
  /** The application permissions that an admin has granted. Default: all. */
  roles?: readonly string[] | undefined;
  /** Refuses `common`, `organizations` and `consumers`. Default: false. */
  singleTenant?: boolean | undefined;
  /** The authority of the endpoints returned. Default: the tenant. */
  authority?: string | undefined;
}

/** The mock for the Microsoft identity platform and Graph's mail API. */
export interface MicrosoftSandbox {
  /** A public client at the authority `common`, for `microsoft(options)`. */
  readonly options: MicrosoftOptions;
  /** A client with a secret and every application permission, at the tenant. */
  readonly appOptions: MicrosoftOptions;
  /** The id of the mock's tenant. */
  readonly tenantId: string;
  /** The default user. Every address at outlook.test has a mailbox; those at hotmail.test are personal accounts. */
  readonly address: string;
  /** The mailbox that every user may read and send as, given the `.Shared` scopes. */
  readonly sharedAddress: string;
  /** May be changed at any time. */
  readonly quirks: MicrosoftQuirks;
  /** Tokens of the public client, with no sign-in. The access token is for the resource of the first scope. */
  issueTokens(options?: IssueOptions): IssuedTokens;
  /** Puts a message into a mailbox, and returns its immutable id. */
  receive(
    raw: string | Uint8Array,
    options?: ReceiveOptions,
  ): Promise<{
    /** The immutable id of the new message. */
    id: string;
  }>;
  /** The endpoints at `common`, `organizations`, `consumers`, a tenant's id or its domain. */
  endpointsAt(authority: string): Endpoints;
  /** Registers another app, and returns its options for `microsoft()`. */
  addClient(registration?: Registration): MicrosoftOptions;
  /** An RSA key and its certificate, for `addClient`. */
  createCertificate(): Promise<Certificate>;
  /** Makes every delta link so far too old. */
  expireCursors(): void;
  /** The subscriptions that have not ended. */
  subscriptions(): {
    /** The subscription's id. */
    id: string;
    /** The messages that it is for, as the app named them. */
    resource: string;
    /** When it ends, unless it is renewed. */
    expiresAt: Date;
  }[];
  /** Ends every subscription, and tells no one. */
  expireSubscriptions(): void;
  /**
   * Posts a lifecycle event for every subscription, and resolves once they are answered. `reauthorizationRequired` also
   * pauses each until it is renewed, and `subscriptionRemoved` ends it.
   */
  sendLifecycleEvent(event: 'reauthorizationRequired' | 'subscriptionRemoved' | 'missed'): Promise<void>;
  /** Ends every upload session. */
  expireUploads(): void;
}
