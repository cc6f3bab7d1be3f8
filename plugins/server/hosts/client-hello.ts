import type { Socket } from 'node:net';

const maxHelloBytes = 64 * 1024;

/**
 * Waits for the TLS ClientHello, puts it back unread and returns the name that it asks for.
 * Node's SNICallback comes too late: it cannot change ciphers, and still offers the default host's certificate
 * when the two have different kinds of key.
 */
export function peekServerName(socket: Socket, done: (name: string | undefined) => void): void {
  let seen: Buffer = Buffer.alloc(0);
  const onReadable = (): void => {
    const chunk: unknown = socket.read();
    if (!Buffer.isBuffer(chunk)) return;
    seen = Buffer.concat([seen, chunk]);
    const hello = seen[0] === 22 && seen.length <= maxHelloBytes ? firstHandshake(seen) : 'invalid';
    if (hello === 'incomplete') return;
    socket.off('readable', onReadable);
    if (hello === 'invalid') return void socket.destroy();
    socket.unshift(seen);
    done(serverName(hello));
  };
  socket.on('readable', onReadable);
}

/** A handshake message may be spread over several records (RFC 8446, 5.1). */
function firstHandshake(bytes: Buffer): Buffer | 'incomplete' | 'invalid' {
  const fragments: Buffer[] = [];
  for (let at = 0; at + 5 <= bytes.length; ) {
    if (fragments.length === 64) return 'invalid';
    const end = at + 5 + bytes.readUInt16BE(at + 3);
    if (end > bytes.length) break;
    fragments.push(bytes.subarray(at + 5, end));
    const message = Buffer.concat(fragments);
    if (message.length >= 4 && message.length >= 4 + message.readUIntBE(1, 3)) return message;
    at = end;
  }
  return 'incomplete';
}

/** RFC 8446, 4.1.2 and RFC 6066, 3. A malformed hello has no name here, and OpenSSL then refuses it. */
function serverName(hello: Buffer): string | undefined {
  try {
    let at = 4 + 2 + 32;
    at += 1 + hello.readUInt8(at); // session id
    at += 2 + hello.readUInt16BE(at); // cipher suites
    at += 1 + hello.readUInt8(at) + 2; // compression methods, and the length of the extensions
    while (hello.readUInt16BE(at) !== 0) at += 4 + hello.readUInt16BE(at + 2);
    return hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
  } catch {
    return undefined;
  }
}
