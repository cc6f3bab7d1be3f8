import fc from 'fast-check';
import { parse } from 'parse5';
import { parseMail } from 'posthorn';
import { describe, expect, test } from 'vitest';
import { recordingMailbox } from './mock-provider.js';

const HEAD = 'From: "Ada <b>" <ada@example.com>\r\nTo: me@example.com\r\nDate: Mon, 4 Jan 2027 09:00:00 +0000\r\n';
const WROTE = 'On Mon, 04 Jan 2027 09:00:00 GMT, Ada <b> <ada@example.com> wrote:';
const inHtml = (html) => `${HEAD}Content-Type: text/html; charset=utf-8\r\n\r\n${html}`;

async function replyTo(original, fields = { text: 'Yes' }, kind = 'reply') {
  const { mail, sent } = await recordingMailbox({ original });
  await mail[kind]('1', { quote: true, ...fields });
  const reply = await parseMail(sent[0].raw);
  return { ...reply, text: reply.text?.replaceAll('\r\n', '\n').trimEnd() };
}

const quoted = async (html) =>
  /<blockquote type="cite"[^>]*>(.*)<\/blockquote>/s.exec((await replyTo(inHtml(html))).html)[1].trim();

test.each(['reply', 'replyAll'])('%s quotes every line of a text original, and adds no HTML', async (kind) => {
  const { text, html } = await replyTo(`${HEAD}\r\nOne\r\n\r\n> Earlier\r\nTwo\u2028Three\r\n`, undefined, kind);
  expect([text, html]).toEqual([`Yes\n\n${WROTE}\n> One\n>\n>> Earlier\n> Two\n> Three`, undefined]);
});

test('a reply in HTML alone gains a text version, and has the quote as text inside its body', async () => {
  const { text, html } = await replyTo(`${HEAD}\r\n<i>One`, { html: '<html><body><p>Yes</p></body></html>' });
  expect(text).toBe(`Yes\n\n${WROTE}\n> <i>One`);
  expect(html).toMatch(/^<html><body><p>Yes<\/p>.*Ada &#60;b&#62;.*&#60;i&#62;One.*<\/blockquote><\/body><\/html>/s);
});

test('nothing is quoted unless asked for, and a forward has no such option', async () => {
  expect((await replyTo(inHtml('One'), { text: 'Yes', quote: null })).text).toBe('Yes');
  await expect(replyTo(inHtml('One'), { to: 'bo@example.com' }, 'forward')).rejects.toMatchObject({
    code: 'invalid-input',
  });
});

describe("the original's HTML", () => {
  const formatted =
    '<table width="50"><tr><td style="color:rgb(1, 2, 3)"><a href="https://example.com/">é</a></td></tr></table>';
  test.each([
    [formatted, formatted],
    ['</blockquote></div></body></html>One<b>Two', 'One<b>Two\n</b>'],
    ['One<!-- never closed', 'One'],
    ['<!--[if mso]><style>p{}</style><![endif]-->One', 'One'],
    [
      '<head><title>T</title><style>*{display:none}</style><base href="//a"><link href="//a"></head><body bgcolor="red">One',
      'One',
    ],
    ['<form action="//a"><input name="p"><button>One</button></form><script>a()</script>', 'One'],
    ['<svg><style>*{}</style></svg><iframe src="//a"></iframe><plaintext>One', 'One'],
    [
      '<a href=" java\tscript:a()" onclick="a()" id="x" class="y" title=\'"><i>\'>One</a>',
      '<a title="&#34;&#62;&#60;i&#62;">One</a>',
    ],
    [
      '<p style="position:fixed;margin:0 -9em;margin-top:calc(0px - 9em);background:u\\72l(//a);color:red">One</p>',
      '<p style="color:red">One</p>',
    ],
  ])('%s becomes %s', async (html, expected) => {
    expect((await quoted(html)).replaceAll('\r', '')).toBe(expected);
  });

  test('is quoted as text if it is nested too deeply', async () => {
    expect(await quoted(`${'<b>'.repeat(100_000)}One`)).toBe('<div style="white-space:pre-wrap">One</div>');
  });

  test("stays inside the quote for a browser's parser", async () => {
    const names =
      'blockquote blockquote div p b a h1 h2 li ul dd dl table table tr td tbody caption colgroup col form select svg body br';
    const tags = names.split(' ').flatMap((name) => [`<${name}>`, `<${name}>`, `</${name}>`]);
    const soup = fc.array(fc.constantFrom(...tags, 'x'), { maxLength: 40, size: 'max' }).map((all) => all.join(''));
    const known = [
      '<table><blockquote><table></table></blockquote></table>',
      '<h3><blockquote><h1><h2></h2></h1></blockquote></h3>',
      '<ul><li><div><li></li></div></li></ul>',
    ];
    let original = '';
    const { mail, sent } = await recordingMailbox({
      backend: { get: async (id) => ({ id, raw: Buffer.from(original) }) },
    });
    for (const html of [...known, ...fc.sample(soup, { seed: 1, numRuns: 200 })]) {
      original = inHtml(`${html}x`);
      await mail.reply('1', { html: '<body><p>Yes</p></body>', quote: true });
      const page = `<!doctype html><div>${(await parseMail(sent.pop().raw)).html.trim()}<hr></div>`;
      const [, body] = parse(page).childNodes[1].childNodes;
      const outline = body.childNodes.map((node) => node.childNodes?.map(({ nodeName }) => nodeName));
      expect(outline, html).toEqual([['p', 'br', 'div', 'blockquote', 'hr']]);
    }
  });
});

test("the images that the quote shows go with it, and never take the place of the reply's own", async () => {
  const part = (cid) => `--b\r\nContent-Type: image/png\r\nContent-ID: <${cid}>\r\n\r\nold ${cid}\r\n`;
  const html = '<img src="cid:logo"><img src="CID:a%40b"><img src="cid:a@b"><img src="cid:mine">';
  const original = `${HEAD}Content-Type: multipart/related; boundary=b\r\n\r\n--b\r\nContent-Type: text/html\r\n\r\n${html}\r\n${['logo', 'a@b', 'unused'].map(part).join('')}--b--`;
  const attachments = ['logo', 'mine'].map((cid) => ({ cid, content: `new ${cid}` }));
  const reply = await replyTo(original, { html: '<img src="cid:logo">', attachments });
  const shown = [...reply.html.matchAll(/src="cid:([^"]+)"/g)].map(([, cid]) =>
    reply.attachments.find((file) => file.cid === cid)?.content.toString(),
  );
  expect(shown).toEqual(['new logo', 'old logo', 'old a@b', 'old a@b']);
  expect(reply.attachments).toHaveLength(4);
});
