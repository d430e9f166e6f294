import type { Addon, Values } from './addon';

/** A buffer that the pool owns, and the number of tensors that look at it. */
export interface Block {
  readonly buffer: ArrayBuffer;
  /** Where the first cache line, or huge page, starts. */
  readonly offset: number;
  readonly bytes: number;
  users: number;
}

const CACHE_LINE = 64;
const HUGE_PAGE = 2 ** 21;
const HUGE_FROM = 0.75 * HUGE_PAGE;
/** A Poisson batch that is larger than any before it still fits. Pages cost nothing until touched. */
const ROOM_TO_GROW = 1.3;
const ALWAYS_KEPT_BYTES = 2 ** 26;
const QUIET_MS = 10_000;

/** Four sizes to each doubling, so that batches of slightly different sizes share buffers. */
function sizeClass(bytes: number): number {
  const step = bytes < 2 ** 31 ? Math.max(CACHE_LINE, 1 << (29 - Math.clz32(bytes | 8))) : 2 ** 28;
  return Math.ceil(bytes / step) * step;
}

/** Keeps the buffers of disposed tensors: a fresh one costs more in page faults than most kernels. */
export class BufferPool {
  private readonly owned = new WeakMap<ArrayBufferLike, Block>();
  private readonly idle = new Map<number, { blocks: Block[]; lastUse: number }>();
  private clock = 0;
  private busyBytes = 0;
  private peakBytes = 0;
  private timer?: NodeJS.Timeout;
  idleBytes = 0;

  constructor(
    private readonly addon: Addon,
    /** Has the addon let go of the arrays that it was given. */
    private readonly drain: () => void,
  ) {}

  /** A block of at least `wanted` bytes, with one user. It holds whatever was last written. */
  take(wanted: number): Block {
    const bytes = sizeClass(ROOM_TO_GROW * wanted);
    let block: Block | undefined;
    for (
      let size = sizeClass(wanted);
      !block && size <= ROOM_TO_GROW * bytes;
      size = sizeClass(size + 1)
    ) {
      block = this.idle.get(size)?.blocks.pop();
    }
    if (block) {
      this.idleBytes -= block.bytes;
    } else {
      block = { ...this.allocate(bytes), bytes, users: 0 };
      this.owned.set(block.buffer, block);
    }
    block.users = 1;
    this.busyBytes += block.bytes;
    this.peakBytes = Math.max(this.peakBytes, this.busyBytes);
    return block;
  }

  /** Strided reads of a large block touch a new page at every row, unless its pages are huge. */
  private allocate(bytes: number): Pick<Block, 'buffer' | 'offset'> {
    if (bytes < HUGE_FROM || process.platform !== 'linux') {
      const buffer = new ArrayBuffer(bytes + CACHE_LINE);
      return { buffer, offset: this.addon.bytesToCacheLine(new Uint8Array(buffer, 0, 1)) };
    }
    // A last huge page that would be mostly empty is not asked for. The slack is never touched.
    const [huge, slack] = [Math.round(bytes / HUGE_PAGE) * HUGE_PAGE, HUGE_PAGE - 1];
    const buffer = new ArrayBuffer(Math.max(bytes, huge) + slack);
    const start = new Uint8Array(buffer, 0, Math.min(huge + slack, 2 ** 32 - 1));
    return { buffer, offset: this.addon.preferHugePages(start) };
  }

  /** The block that `values` is a view of, if there is one. */
  find(values: Values): Block | undefined {
    return this.owned.get(values.buffer);
  }

  release(block: Block): void {
    if (--block.users > 0) return;
    let shelf = this.idle.get(block.bytes);
    if (!shelf) this.idle.set(block.bytes, (shelf = { blocks: [], lastUse: 0 }));
    shelf.blocks.push(block);
    shelf.lastUse = ++this.clock;
    this.idleBytes += block.bytes;
    this.busyBytes -= block.bytes;
    if (this.idleBytes <= ALWAYS_KEPT_BYTES) return;
    const limit = ALWAYS_KEPT_BYTES + 1.5 * this.peakBytes - this.busyBytes;
    if (this.idleBytes > limit) this.trim(limit);
    this.timer ??= this.trimWhenQuiet(this.clock);
  }

  private trimWhenQuiet(lastSeen: number): NodeJS.Timeout {
    return setTimeout(() => {
      this.timer = this.clock === lastSeen ? undefined : this.trimWhenQuiet(this.clock);
      if (this.timer) return;
      this.trim(ALWAYS_KEPT_BYTES);
      this.peakBytes = this.busyBytes;
    }, QUIET_MS).unref();
  }

  /** Hands idle blocks to the garbage collector, the longest unused sizes first. */
  trim(keepBytes: number): void {
    this.drain();
    const shelves = [...this.idle].sort(([, a], [, b]) => a.lastUse - b.lastUse);
    for (const [bytes, { blocks }] of shelves) {
      while (this.idleBytes > keepBytes && blocks.pop()) this.idleBytes -= bytes;
    }
  }
}
