import { readdirSync, readFileSync } from 'node:fs';
import { mayBeReport, parseMail } from 'posthorn/plugin';
import { expect, test } from 'vitest';

const shared = new URL('../../../shared/', import.meta.url);
const read = (path) => readFileSync(new URL(path, shared));
const expected = JSON.parse(read('bounces/expected.json').toString());

test('the collection is there', () => expect(Object.keys(expected)).toHaveLength(64));

test.each(Object.keys(expected))('%s', async (name) => {
  const { kind, recipients, permanent } = expected[name];
  const mail = await parseMail(read(`bounces/${name}`));
  const found = mail.report?.recipients ?? [];
  expect([mail.report?.kind ?? 'none', found.map(({ address }) => address)]).toEqual([kind, recipients]);
  if (permanent !== null) expect(found.map((one) => one.permanent)).toEqual(recipients.map(() => permanent));
  if (kind !== 'none' && kind !== 'auto-reply') expect(mayBeReport(mail)).toBe(true);
});

test('of the mail corpus, only the two whole reports are reports', async () => {
  const kinds = {};
  for (const name of readdirSync(new URL('mail-corpus/', shared)).filter((file) => file.endsWith('.eml'))) {
    const { report } = await parseMail(read(`mail-corpus/${name}`));
    if (report) kinds[name] = report.kind;
  }
  expect(kinds).toEqual({ 'report-delayed.eml': 'delay', 'report-failed.eml': 'bounce' });
});
