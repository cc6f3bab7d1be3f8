import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { PosthornError } from 'posthorn';
import { expect, test } from 'vitest';
import { open, scriptedPop3 } from '../providers/mailserver/fixtures.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 150), seed: Number(process.env.FUZZ_SEED ?? 1) };
const cuts = fc.array(fc.integer({ min: 1, max: 7 }), { maxLength: 30, size: 'max' });

/** Writes in small pieces, giving the client a turn to read each by itself. */
async function dribble(socket, text, lengths) {
  let rest = Buffer.from(text, 'latin1');
  for (const length of lengths) {
    socket.write(rest.subarray(0, length));
    rest = rest.subarray(length);
    await turn();
    await turn();
  }
  socket.write(rest);
}

test('any message reads back byte for byte, wherever the reply is cut into packets', async () => {
  const piece = fc.constantFrom('.', '.', '..', '\r', ' ', 'a', '+OK', '-ERR', '\0', '\xff');
  const lines = fc.array(fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join('')));
  let answer = async (_socket) => {};
  const server = await scriptedPop3((line, socket) => (line === 'RETR 1' ? answer(socket) : undefined));
  const { mail } = await open({ pop3: server.at });
  const property = fc.asyncProperty(lines, cuts, async (body, lengths) => {
    const stuffed = body.map((line) => `${line.replace(/^\./, '..')}\r\n`).join('');
    answer = (socket) => dribble(socket, `+OK\r\n${stuffed}.\r\n`, lengths);
    const raw = await mail.get('a', { format: 'raw' });
    expect(raw.toString('latin1')).toBe(body.map((line) => `${line}\r\n`).join(''));
  });
  await fc.assert(property, runs);
});

test('any bytes in place of any reply give a result or a named error', async () => {
  const piece = fc.constantFrom(
    '+OK',
    '-ERR',
    '+',
    ' ',
    '\r\n',
    '\r\n',
    '\n',
    '\r',
    '.',
    '1',
    '0',
    'a',
    '[IN-USE]',
    '\0',
  );
  const noise = fc.oneof(
    fc.array(piece, { maxLength: 25, size: 'max' }).map((pieces) => pieces.join('')),
    fc.uint8Array({ maxLength: 100 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
  );
  const reply = fc.tuple(fc.constantFrom('', '+OK\r\n'), noise, fc.constantFrom('', '\r\n.\r\n'));
  let answer = (_line, _socket): null | undefined => undefined;
  const server = await scriptedPop3((line, socket) => answer(line, socket));
  const { mail } = await open({ pop3: server.at });
  const commands = fc.constantFrom('CAPA', 'USER', 'PASS', 'UIDL', 'TOP', 'RETR');
  const property = fc.asyncProperty(commands, reply, cuts, async (command, parts, lengths) => {
    const spoiled = new WeakSet();
    answer = (line, socket) => {
      if (spoiled.has(socket)) return null;
      if (!line.startsWith(command)) return undefined;
      spoiled.add(socket);
      dribble(socket, parts.join(''), lengths).then(() => socket.end());
      return null;
    };
    await mail
      .list({ text: 'a' })
      .toArray()
      .catch((error) => {
        expect(error).toBeInstanceOf(PosthornError);
        expect(error.code).not.toBe('internal');
        expect(error.message).not.toMatch(/\p{Cc}/u);
      });
  });
  await fc.assert(property, runs);
});
