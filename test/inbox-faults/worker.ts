import { appendFileSync } from 'node:fs';
import { openInstance } from './instance.js';

const { log, ...setup } = JSON.parse(process.argv[2] ?? '');
const horn = openInstance(setup);
const failedOnce = new Set<string>();

process.on('disconnect', () => process.exit());
await horn.inbox.start(({ id, type, account, item }) => {
  if (type !== 'added' && type !== 'gap') return;
  const number = type === 'gap' ? undefined : Number(/m(\d+)/.exec(item.subject ?? item.text ?? '')?.[1]);
  if (number !== undefined && number % 17 === 0 && !failedOnce.has(id)) {
    failedOnce.add(id);
    throw new Error('The handler failed');
  }
  appendFileSync(log, `${JSON.stringify({ id, account, number, itemId: item.id })}\n`);
});
process.send?.('started');
