// npm run test:inbox-faults -- [--messages 5000] [--seed 1] [--database sqlite|postgres]
import { parseArgs } from 'node:util';
import { z } from 'zod';
import { inboxFaultRun } from './run.js';

const text = { type: 'string' } as const;
const options = z
  .object({
    messages: z.coerce.number().int().min(1).default(5000),
    seed: z.coerce.number().default(1),
    database: z.enum(['sqlite', 'postgres']).default('sqlite'),
  })
  .parse(parseArgs({ options: { messages: text, seed: text, database: text } }).values);

const { problems, ...counts } = await inboxFaultRun(options);
console.log({ ...options, ...counts });
for (const problem of problems.slice(0, 30)) console.log(problem);
console.log(problems.length === 0 ? 'Passed' : `Failed: ${problems.length} problems`);
if (problems.length > 0) process.exitCode = 1;
