/** The user stopped the command. As a shell would, it exits with 128 plus the signal's number. */
export class Interruption extends Error {
  constructor(
    message: string,
    readonly exitCode: number,
  ) {
    super(message);
  }
}

/** A job has failed for good: running it again would not help, so its state is not kept. */
export class FailedJobError extends Error {}

/** A job cannot go on until the user makes the change that the message names. Its state is kept. */
export class BlockedJobError extends Error {}
