// A BullMQ worker that sends each job's mail once, however often BullMQ runs the job.
// Add jobs with: new Queue('mail').add('send', { account: 'work', message }, { attempts: 10 })
import { DelayedError, UnrecoverableError, Worker } from 'bullmq';
import { Redis } from 'ioredis';

/**
 * @param {{ outbox: import('posthorn/outbox').Outbox }} horn An instance with the outbox plugin.
 * @param {string} redisUrl
 * @param {Partial<import('bullmq').WorkerOptions>} [options]
 */
export function startMailWorker(horn, redisUrl, options) {
  const connection = new Redis(redisUrl, { maxRetriesPerRequest: null });
  return new Worker(
    'mail',
    async (task, token) => {
      const { account, message } = task.data;
      // BullMQ numbers its jobs afresh if Redis loses them, so the id alone could name two messages.
      const key = `bullmq-${task.id}-${task.timestamp}`;
      const job = await horn.outbox.deliver(account, 'send', message, { key });
      if (job.dueAt) {
        await task.moveToDelayed(job.dueAt.getTime(), token);
        throw new DelayedError();
      }
      // An unknown job may have gone out. A person decides, with "posthorn outbox resolve".
      if (job.state !== 'sent') throw new UnrecoverableError(`Outbox job ${job.id} is ${job.state}`);
      return job.id;
    },
    { connection, concurrency: 8, ...options },
  );
}
