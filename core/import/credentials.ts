import type { DecodeTextOptions } from '../text/decode.js';

/** Options of {@link readCredentials}. */
export interface ReadCredentialsOptions extends DecodeTextOptions {
  /** The section of an INI file. @defaultValue `RestEmail` */
  section?: string | undefined;
  /** What messages call the input, usually its path. */
  source?: string | undefined;
}

/** What a credentials file holds. */
export interface ImportedCredentials {
  /** The format that the file was in. */
  kind: 'ics' | 'google-client' | 'google-user' | 'google-service-account';
  /** Which call of `horn.accounts` takes `options`: `login` when the file names only an app. */
  next: 'add' | 'login';
  /** The options to pass to that call. */
  options: {
    /** The app's client id. */
    clientId?: string;
    /** The app's secret, if the file has one. */
    clientSecret?: string;
    /** The redirect URI that the app is registered with. */
    redirectUri?: string;
    /** The user's tokens, if the file has any. */
    tokens?: {
      /** The token that new access tokens are requested with. */
      refreshToken: string;
    };
  } & (
    | {
        /** The credentials are for Google. */
        provider: 'google';
        /** The key of a service account. */
        serviceAccount?: {
          /** The service account's address. */
          email: string;
          /** Its private key, as PEM text. */
          privateKey: string;
          /** The id of that key. */
          keyId?: string | undefined;
        };
      }
    | {
        /** The credentials are for Microsoft. */
        provider: 'microsoft';
        /** The tenant, or `common`, `organizations` or `consumers`. */
        authority: string;
        /** What the user consented to. */
        access: ('send' | 'read')[];
        /** Whether the mailbox is reached through Graph, or through SMTP and POP3. */
        transport: 'rest' | 'pop3';
      }
  );
  /** Things to tell the user. They hold no secrets. */
  warnings: string[];
}
