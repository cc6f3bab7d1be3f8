import { expect, test } from 'vitest';
import { eml, labelled, onGraph } from '../mail-apis/fixtures.js';

const ALIAS = 'sales@outlook.test';
const quirks = { microsoft: { aliases: [ALIAS] } };

test("the senders are the user's addresses in the directory, or without User.Read the account's own", async () => {
  for (const [scopes, aliases] of [
    [['User.Read', 'Mail.Send'], [ALIAS]],
    [['Mail.Send'], []],
  ]) {
    const { horn, address } = await onGraph({ quirks, scopes });
    const expected = [address, ...(aliases ?? [])].map((one) => ({ address: one }));
    expect(await horn.operations.call('work', 'senders', {})).toMatchObject(expected);
  }
});

test('mail to an alias is answered from it, and not to it', async () => {
  const { box, mail } = await onGraph({ quirks });
  const { id } = await box.microsoft.receive(`From: ada@example.com\r\nTo: ${ALIAS}\r\nSubject: Order\r\n\r\nHello`);
  await mail.replyAll(id, { text: 'Shipped' });
  expect(box.mail).toMatchObject([{ from: ALIAS, recipients: ['ada@example.com'] }]);
});

test('a reply marks its original as Outlook does', async () => {
  const { box, mail } = await onGraph();
  const { id } = await box.microsoft.receive(eml('Order'));
  await mail.reply(id, { text: 'Shipped' });
  const expand = "singleValueExtendedProperties($filter=id eq 'Integer 0x1081')";
  const url = `${box.microsoft.options.endpoints.api}/v1.0/me/messages/${encodeURIComponent(id)}?$expand=${expand}`;
  const response = await fetch(url, {
    headers: { authorization: `Bearer ${box.microsoft.issueTokens().accessToken}` },
  });
  expect(await response.json()).toMatchObject({ singleValueExtendedProperties: [{ value: '102' }] });
});

test.each([true, false])('a reply goes out without the scope for that mark (told: %s)', async (told) => {
  const { box, mail } = await onGraph({ scopes: ['Mail.Send', 'Mail.Read'], told });
  await mail.reply((await box.microsoft.receive(eml('Order'))).id, { text: 'Shipped' });
  expect([box.mail.length, labelled(box, 'modify').map(({ status }) => status)]).toEqual([1, told ? [] : [403]]);
});
