import type { Socket } from 'node:net';
import { SMTPServer } from 'smtp-server';
import { SMTPConnection } from 'smtp-server/lib/smtp-connection.js';

type ParsedAddress = ReturnType<SMTPConnection['_parseAddressCommand']>;

/** The greeting with one word for a name. The name is never used, and devices leave it out or put spaces in it. */
function withPlainName(command: Buffer): Buffer {
  const [verb, name = 'unknown'] = command.toString().trim().split(/\s+/);
  return Buffer.from(`${verb} ${name}`);
}

/** Takes the commands of printers and old programs that Postfix takes. What ends a message stays strict. */
class LenientConnection extends SMTPConnection {
  /** Greets at once. smtp-server waits first, to cut off clients that talk early, which are spammers only on an MX. */
  override init(): void {
    this._setListeners(() => this.connectionReady());
  }

  override handler_EHLO(command: Buffer, callback: () => void): void {
    super.handler_EHLO(withPlainName(command), callback);
  }

  override handler_HELO(command: Buffer, callback: () => void): void {
    super.handler_HELO(withPlainName(command), callback);
  }

  /** Finds an address that lacks its brackets or follows a name. Whether it can be used is for the relay to say. */
  override _parseAddressCommand(name: string, command: Buffer | string): ParsedAddress {
    const strict = super._parseAddressCommand(name, command);
    if (strict) return strict;
    const [, verb, rest = ''] = /^([^:]*):(.*)$/.exec(command.toString()) ?? [];
    const [, address, parameters = ''] =
      /^[^<>=]*<([^<>]*)>( .*)?$/.exec(rest) ?? /^\s*([^\s<>]*)( .*)?$/.exec(rest) ?? [];
    if (address === undefined) return false;
    const parsed = super._parseAddressCommand(name, `${verb}:<>${parameters}`);
    // Anything but a parameter after the address may be a second address, which must not be dropped.
    const hasStrayWord = Object.keys(parsed ? parsed.args : {}).some((word) => !/^[A-Z\d-]+$/.test(word));
    const hasTwo = /@[^<]*</.test(rest.replace(/"[^"]*"/, ''));
    return parsed && !hasStrayWord && !hasTwo && { ...parsed, address: address.trim() };
  }
}

export class LenientServer extends SMTPServer {
  override connect(socket: Socket): void {
    const connection = new LenientConnection(this, socket);
    this.connections.add(connection);
    connection.on('error', (error) => this.emit('error', error));
    connection.init();
  }
}
