import { createTransport, type SendMailOptions } from 'nodemailer';
import { expect, onTestFinished } from 'vitest';
import { start } from '../plugins/sandbox/fixtures.js';
import { chromiumPages } from '../support/chromium.js';

/** Call it at the top of a test file. The function returned starts a sandbox and a page in which no script may throw. */
export function sandboxPages() {
  const newPage = chromiumPages();
  return async (options = {}) => {
    const box = await start();
    const page = await newPage(options);
    const errors: Error[] = [];
    page.on('pageerror', (error) => errors.push(error));
    onTestFinished(() => expect(errors).toEqual([]));
    const { smtp, address, password } = box.mailserver;
    const transport = createTransport({ host: smtp.host, port: smtp.port, auth: { user: address, pass: password } });
    const send = (message: SendMailOptions) => transport.sendMail({ from: address, to: 'ada@example.com', ...message });
    return { box, page, send };
  };
}

/** The width that an image was decoded at, which is 0 if it did not load. */
export const widthOf = (image) =>
  image.evaluate((element) =>
    element.decode().then(
      () => element.naturalWidth,
      () => 0,
    ),
  );
