import { X509Certificate } from 'node:crypto';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test, vi } from 'vitest';

async function certificate() {
  await using box = await sandbox({ tls: true });
  return box.ca;
}

test('sandboxes share a certificate, and it is valid wherever a test has put the clock', async () => {
  onTestFinished(() => void vi.useRealTimers());
  const start = Date.now();
  for (const days of [90, 0]) {
    vi.setSystemTime(start + days * 86_400_000);
    const pem = await certificate();
    const { validFrom, validTo } = new X509Certificate(pem);
    expect(Date.parse(validFrom)).toBeLessThan(Date.now());
    expect(Date.parse(validTo)).toBeGreaterThan(Date.now());
    expect(await certificate()).toBe(pem);
  }
});
