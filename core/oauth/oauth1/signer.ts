import { createHmac, randomBytes } from 'node:crypto';
import OAuth from 'oauth-1.0a';
import { PosthornError } from '../../errors/posthorn-error.js';

/** A request to sign with HMAC-SHA1 (RFC 5849). */
export interface OAuth1Request {
  /** The HTTP method. */
  method: string;
  /** The URL with its query, as it will be sent. */
  url: string | URL;
  /** The decoded pairs of a form-encoded body. Other bodies are not signed. */
  form?: Iterable<readonly [key: string, value: string]> | undefined;
  /** The app's API key. */
  consumerKey: string;
  /** The app's API secret. */
  consumerSecret: string;
  /** The access token or request token, if there is one yet. */
  token?: string | undefined;
  /** The secret of that token. */
  tokenSecret?: string | undefined;
  /** A value that is used only once. It is random by default. */
  nonce?: string | undefined;
  /** Seconds since 1970. */
  timestamp?: number | string | undefined;
  /** `oauth_callback`, for a request token. */
  callback?: string | undefined;
  /** `oauth_verifier`, for an access token. */
  verifier?: string | undefined;
}

/** The result of signing a request. */
export interface OAuth1Signature {
  /** The text that was signed (RFC 5849 §3.4.1), for debugging. */
  baseString: string;
  /** The signature, in base64. */
  signature: string;
  /** The value of the `Authorization` header. */
  header: string;
}

type Pair = readonly [key: string, value: string];

const compare = (one: string, other: string): number => Number(one > other) - Number(one < other);

/** The library keeps parameters in an object and splits URLs by hand, which loses some; here they stay a list. */
class Signer extends OAuth {
  pairs: readonly Pair[] = [];

  // A lone surrogate goes on the wire as U+FFFD, where `encodeURIComponent` would throw.
  override percentEncode(text: string | number): string {
    return super.percentEncode(Buffer.from(String(text)).toString());
  }

  /** RFC 5849 §3.4.1.3.2. */
  override getParameterString(): string {
    return this.pairs
      .filter(([key]) => key !== 'oauth_signature')
      .toSorted(([key, value], [otherKey, otherValue]) => compare(key, otherKey) || compare(value, otherValue))
      .map((pair) => pair.join('='))
      .join('&');
  }

  /** Byte by byte, since a query may hold escapes that are not UTF-8. */
  reencode(part: string): string {
    return part.replace(/%[\da-f]{2}|[^%]+|%/gi, (piece) => {
      if (!/^%../.test(piece)) return this.percentEncode(piece.replaceAll('+', ' '));
      return /^%[0-7]/.test(piece) ? this.percentEncode(decodeURIComponent(piece)) : piece.toUpperCase();
    });
  }
}

/** Signs a request for OAuth 1.0a. */
export function signOAuth1(request: OAuth1Request): OAuth1Signature {
  const { method, consumerKey, consumerSecret, token, tokenSecret, callback, verifier } = request;
  const url = URL.parse(String(request.url));
  const timestamp = Math.floor(Number(request.timestamp ?? Date.now() / 1000));
  if (!url || !Number.isSafeInteger(timestamp) || typeof consumerSecret !== 'string' || !consumerKey || !method) {
    throw new PosthornError('invalid-input', 'The request cannot be signed', {
      hint: 'Give a method, an absolute url, consumerKey and consumerSecret, and any timestamp in seconds.',
    });
  }
  const signer = new Signer({
    consumer: { key: consumerKey, secret: consumerSecret },
    signature_method: 'HMAC-SHA1',
    hash_function: (text, key) => createHmac('sha1', key).update(text).digest('base64'),
  });
  const protocol = {
    oauth_consumer_key: consumerKey,
    oauth_nonce: request.nonce ?? randomBytes(16).toString('hex'),
    oauth_signature_method: 'HMAC-SHA1',
    oauth_timestamp: timestamp,
    oauth_version: '1.0',
    ...(token && { oauth_token: token }),
    ...(callback !== undefined && { oauth_callback: callback }),
    ...(verifier !== undefined && { oauth_verifier: verifier }),
  };
  const query = url.search.slice(1).split('&').filter(Boolean);
  signer.pairs = [
    ...query.map((pair): Pair => {
      const [key = '', ...value] = pair.split('=');
      return [signer.reencode(key), signer.reencode(value.join('='))];
    }),
    ...[...(request.form ?? []), ...Object.entries(protocol)].map(
      ([key, value]): Pair => [signer.percentEncode(key), signer.percentEncode(value)],
    ),
  ];
  const baseString = signer.getBaseString({ method, url: url.origin + url.pathname }, protocol);
  const signature = signer.hash_function(baseString, signer.getSigningKey(tokenSecret));
  return { baseString, signature, header: signer.toHeader({ ...protocol, oauth_signature: signature }).Authorization };
}
