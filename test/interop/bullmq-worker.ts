import { createPosthorn, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { startMailWorker } from '../../docs/examples/bullmq/worker.mjs';

const { store, options, redisUrl } = JSON.parse(process.argv[2] ?? '');
const plugins = [google({ ...options, pacing: false }), outbox({ leaseMs: 3000, retryDelayMs: 100 })] as const;
const horn = createPosthorn({ store: sqliteStore(store), plugins });
startMailWorker(horn, redisUrl, { lockDuration: 2000, stalledInterval: 500, maxStalledCount: 100 });
