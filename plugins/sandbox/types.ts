import type { GoogleQuirks, GoogleSandbox } from './google/index.js';
import type { ConsentChoice, DeliveredMail, Fault, LoggedRequest } from './harness/index.js';
import type { MailserverQuirks, MailserverSandbox } from './mailserver/index.js';
import type { MicrosoftQuirks, MicrosoftSandbox } from './microsoft/index.js';
import type { SandboxPost, TwitterQuirks, TwitterSandbox } from './twitter/index.js';

/** What `sandbox` takes. */
export interface SandboxOptions {
  /** The port of `url`. The vendors always take free ones. Default: a free one. */
  port?: number | undefined;
  /** Decides which requests meet a fault that has a `probability`. Default: 1. */
  seed?: number | undefined;
  /** Applies the vendors' rate limits. Limits of size and concurrency always apply. Default: false. */
  limits?: boolean | undefined;
  /** Serves the vendors over HTTPS, with the certificate `ca`. Default: false. */
  tls?: boolean | undefined;
  /** Where a vendor is known or reported to behave in more than one way. */
  quirks?:
    | {
        /** The quirks of Google's OAuth server and Gmail. */
        google?: Partial<GoogleQuirks>;
        /** The quirks of Microsoft's identity platform and Graph. */
        microsoft?: Partial<MicrosoftQuirks>;
        /** The quirks of X. */
        twitter?: Partial<TwitterQuirks>;
        /** The quirks of the SMTP, IMAP and POP3 servers. */
        mailserver?: Partial<MailserverQuirks>;
      }
    | undefined;
}

/** Running mocks for the vendors, on loopback. */
export interface Sandbox extends AsyncDisposable {
  /** The page that shows what arrived. `/config` there gives every vendor's options as JSON. */
  readonly url: string;
  /** The certificate to trust, in PEM, when `tls` is on. */
  readonly ca: string | undefined;
  /** The mock of Google's OAuth server and Gmail. */
  readonly google: GoogleSandbox;
  /** The mock of Microsoft's identity platform and Graph. */
  readonly microsoft: MicrosoftSandbox;
  /** The mock of X. */
  readonly twitter: TwitterSandbox;
  /** The mock SMTP, IMAP and POP3 servers. */
  readonly mailserver: MailserverSandbox;
  /** Every message sent, oldest first. */
  readonly mail: readonly DeliveredMail[];
  /** Every post made through the API, oldest first. */
  readonly posts: readonly SandboxPost[];
  /** The last 10,000 requests, oldest first. */
  readonly requests: readonly LoggedRequest[];
  /** Plays the user: consents at `url` and follows the redirect to the app. Pass it as `openBrowser`. */
  openBrowser(url: string | URL, choice?: ConsentChoice): Promise<void>;
  /** Consents at `url` and returns the redirect without following it, or the notice on the page where the flow ends. */
  consent(
    url: string | URL,
    choice?: ConsentChoice,
  ): Promise<
    | {
        /** Where the vendor sends the browser next. */
        redirect: URL;
      }
    | {
        /** The text of the page on which the flow ended. */
        notice: string;
      }
  >;
  /** Makes requests to come misbehave. */
  fail(fault: Fault): void;
  /** Removes every fault that `fail` has set. */
  clearFaults(): void;
  /** Expires every access token so far. Refresh tokens still work. */
  expireTokens(): void;
  /** Revokes every grant so far, so that users must sign in again. */
  revokeTokens(): void;
  /** How long what is sent from now on stays out of searches and Sent folders. Lowering it acts at once. */
  setIndexLag(ms: number): void;
  /** Stops every server and ends its connections. */
  close(): Promise<void>;
}
