#!/usr/bin/env node
import { run } from './run';

let outputError: Error | undefined;

// A reader such as `head` may close the pipe early, which is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') outputError ??= error;
});

const drain = (stream: NodeJS.WriteStream): Promise<unknown> =>
  new Promise((resolve) => stream.write('', () => setImmediate(resolve)));

async function flush(): Promise<void> {
  await Promise.all([drain(process.stdout), drain(process.stderr)]);
  if (!outputError) return;
  throw new Error(
    `Cannot write to standard output: ${outputError.message}. Run the same command again, which ` +
      'pays nothing more.',
  );
}

void run(process.argv.slice(2), {
  out: (text) => process.stdout.write(text),
  err: (text) => process.stderr.write(text),
  flush,
}).then((code) => {
  process.exitCode = code;
  // Exit at once. The job's state has been deleted, so if a slow shutdown were killed, the user
  // would run the command again and pay twice.
  if (code === 0 && process.stdout.writableLength === 0) process.exit(outputError ? 1 : 0);
});
