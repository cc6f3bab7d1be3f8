import type { IncomingMessage, ServerResponse } from 'node:http';

export const protocols = ['http', 'midware', 'smtp'] as const;
export const securityLevels = ['none', 'ssl3', 'back', 'inter', 'inter-fs', 'high', 'high-128', 'high-192'] as const;
export const keyTypes = ['rsa-2048', 'rsa-3072', 'rsa-4096', 'ec-256', 'ec-384', 'ec-521', 'ed25519'] as const;
export const digests = ['sha256', 'sha384', 'sha512'] as const;
export const challenges = ['http-01', 'dns-01', 'email'] as const;

/** What a host speaks. */
export type Protocol = (typeof protocols)[number];
/** The TLS versions and ciphers that a host accepts. */
export type SecurityLevel = (typeof securityLevels)[number];

/** A path, PEM text (line ends are optional), or the bytes of a PEM, DER, PFX/P12 or P7 file. */
export type CertificateSource = string | Uint8Array;

/** How a host gets its certificate from a supplier. */
export interface OrderOptions {
  /** The folder for the ACME account and the ordered certificates. */
  workDir: string;
  /** `acme`, or the name of one of the server's `suppliers`. Default: `acme`. */
  supplier?: string | undefined;
  /** Default: `http-01`. */
  challenge?: (typeof challenges)[number] | undefined;
  /** Default: `ec-256`. */
  keyType?: (typeof keyTypes)[number] | undefined;
  /** What the request is signed with. Default: `sha256`. */
  digest?: (typeof digests)[number] | undefined;
  /** Passed to the supplier's hook. */
  product?: string | undefined;
}

/** One host. Hosts of one protocol may share an address and port. */
export interface HostOptions {
  /** Default: `http`. */
  protocol?: Protocol | undefined;
  /** Names that SNI and the Host header are matched against. No wildcards. */
  names?: readonly string[] | undefined;
  /** Names the host in reports and logs, and picks one of the server's `handlers`. Default: `Host1`, `Host2`… */
  tag?: string | undefined;
  /** Text for reports. */
  description?: string | undefined;
  /** Default: true. */
  enabled?: boolean | undefined;
  /** IP addresses to listen on; `0.0.0.0` and `::` are all of a family. Default: `127.0.0.1`. */
  addresses?: readonly string[] | undefined;
  /** The plain port, where SMTP offers STARTTLS. 0 picks a free one. This or `tlsPort` is required. */
  port?: number | undefined;
  /** The TLS port. 0 picks a free one. */
  tlsPort?: number | undefined;
  /** The certificate, perhaps bundled with its key and intermediates. */
  cert?: CertificateSource | undefined;
  /** The private key, unless it is bundled. */
  key?: CertificateSource | undefined;
  /** Intermediate certificates, unless they are bundled. */
  intermediates?: CertificateSource | undefined;
  /** The password of the key or bundle. */
  password?: string | undefined;
  /** Protocol versions, ciphers and key sizes. Never below TLS 1.2. Default: `inter-fs`. */
  security?: SecurityLevel | undefined;
  /** HTTP: a folder served under `/.well-known/`. */
  wellKnownPath?: string | undefined;
  /** HTTP: where plain requests are sent. A URL without a path keeps the request's. Default status: 301. */
  redirect?:
    | {
        /** The address to redirect to. */
        url: string;
        /** The HTTP status of the redirect. Default: 301. */
        status?: 301 | 302 | 307 | 308 | undefined;
      }
    | undefined;
  /** SMTP: the account that mail is relayed through. Default: the one that the client's user name or key names. */
  account?: string | undefined;
  /** SMTP: the address that is told of a message that failed after it was accepted. Default: the message's sender. */
  bounceTo?: string | undefined;
  /** Orders the certificate when it is missing or near its end, if the server has `autoOrder`. */
  order?: OrderOptions | undefined;
}

/** What a {@link CertificateSupplier} is asked for. */
export interface CertificateRequest {
  /** The names that the certificate must cover. */
  readonly names: readonly string[];
  /** The signing request, in PEM. Its key stays with the server. */
  readonly csr: string;
  /** How control of the names is to be proved. */
  readonly challenge: (typeof challenges)[number];
  /** The `product` of the host's order, if it has one. */
  readonly product: string | undefined;
  /** Aborts when the server closes. */
  readonly signal: AbortSignal;
}

/** Gets a certificate from a supplier other than ACME, and resolves to it with its intermediates (PEM, DER or P7). */
export type CertificateSupplier = (request: CertificateRequest) => Promise<string | Uint8Array>;

/** Publishes the TXT records of dns-01 challenges. One name may need several values at once. */
export interface DnsHook {
  /** Resolve only when the record can be seen from outside. */
  add(
    record: {
      /** The name of the TXT record. */
      name: string;
      /** The text of the TXT record. */
      value: string;
    },
    options: {
      /** Aborts when the order is given up. */
      signal: AbortSignal;
    },
  ): Promise<void>;
  /** Removes a record once its challenge is over. */
  remove(record: {
    /** The name of the TXT record. */
    name: string;
    /** The text of the TXT record. */
    value: string;
  }): Promise<void>;
}

/** The settings that all hosts share. Those given here override the file's. */
export interface HostsOptions {
  /** Default, when there is no `hostsFile` either: HTTP on 127.0.0.1:8025. */
  hosts?: readonly HostOptions[] | undefined;
  /** An IcsHosts INI file, whose hosts come after `hosts`. */
  hostsFile?: string | undefined;
  /** The file's encoding, if it is neither Unicode nor Windows-1252. */
  hostsFileEncoding?: string | undefined;
  /** Takes API keys and mail without TLS on addresses other than loopback. Default: false. */
  allowPlaintext?: boolean | undefined;
  /** Roots that chains are checked against, beside Node's. */
  rootCa?: CertificateSource | undefined;
  /** How long before its end a certificate draws a warning and is renewed. Default: 30. */
  expireDays?: number | undefined;
  /** Lets hosts order certificates, and accepts the supplier's terms of service. Default: false. */
  autoOrder?: boolean | undefined;
  /** The ACME directory. Default: Let's Encrypt's. */
  acmeDirectory?: string | undefined;
  /** The contact address of the ACME account. */
  acmeEmail?: string | undefined;
  /** Needed by hosts whose challenge is `dns-01`. */
  dns?: DnsHook | undefined;
  /** Certificate suppliers other than ACME, by name. */
  suppliers?: Readonly<Record<string, CertificateSupplier>> | undefined;
  /** By host tag: serves those HTTP hosts in place of the API. */
  handlers?: Readonly<Record<string, (request: IncomingMessage, response: ServerResponse) => unknown>> | undefined;
  /** How often certificates are read again and renewed; at most a day. Default: an hour. */
  recheckMs?: number | undefined;
}
