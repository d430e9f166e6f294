/** One line of the benchmark's result. Times are medians, in milliseconds. */
export interface Row {
  readonly name: string;
  readonly privateMs: number;
  /** The same model without privacy, on the same backend. */
  readonly plainMs: number | null;
  /** `null` if the peer is not installed. */
  readonly peerMs: number | null;
  readonly note?: string;
  readonly [detail: string]: number | string | null | undefined;
}
