import { OwnMail } from './own-mail.js';
import type { Probe } from './probe.js';

export const smtpProbes: readonly Probe[] = [
  {
    id: 'smtp-sent-copy',
    assumption: 'The server itself files a copy in Sent, with its X- headers',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { mail, address, subject } = own;
      const headers = { 'X-Posthorn-Probe': trial.tag };
      const { id } = await own.submit(() => mail.send({ to: address, bcc: address, subject, text: subject, headers }));
      // A receipt has an id where Posthorn sees to a copy. Its own has the Bcc header, which no server is given.
      const copy = await trial.poll(async () =>
        (await own.find('sent')).find((one) => id === undefined || one.id !== id || one.bcc.length === 0),
      );
      return copy !== undefined && /^x-posthorn-probe:/im.test(String(await mail.get(copy.id, { format: 'raw' })));
    },
  },
  {
    id: 'smtp-refusal',
    assumption: 'An error reply to the end of a message means that it was not delivered',
    noProbe: 'no harmless message makes every server refuse at that point',
  },
];
