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
export class FinalError extends Error {}

/** A job waits for a change, which the message names. */
export class WaitingError extends Error {}
