/** Writes in large pieces, no faster than standard output takes them, and shows progress where output does not. */

import { oneLine } from "../output.ts";

const FLUSH_FROM = 64 * 1024;
const PROGRESS_INTERVAL_MS = 1000;
const CLEAR_LINE = "\r\x1b[K";

export class Printer {
  #text = "";
  #showsProgress = false;

  get full(): boolean {
    return this.#text.length >= FLUSH_FROM;
  }

  add(lines: readonly string[]): void {
    for (const line of lines) this.#text += `${oneLine(line)}\n`;
  }

  flush(): Promise<void> {
    const text = this.#text;
    this.#text = "";
    if (text !== "" && process.stdout.isTTY) this.#progress("");
    return new Promise((resolve) => process.stdout.write(text, () => resolve()));
  }

  /** Passes a file's chunks on, printing what each gave before it waits for the next. */
  async *paced(file: string, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let read = 0;
    let due = Date.now() + PROGRESS_INTERVAL_MS;
    try {
      for await (const chunk of chunks) {
        yield chunk;
        await this.flush();
        read += chunk.length;
        if (Date.now() < due) continue;
        due = Date.now() + PROGRESS_INTERVAL_MS;
        this.#progress(`${oneLine(file)}: ${Math.round(read / 1e6)} MB read`);
      }
    } finally {
      this.#progress("");
    }
  }

  #progress(text: string): void {
    if (process.stderr.isTTY && (text !== "" || this.#showsProgress)) process.stderr.write(CLEAR_LINE + text);
    this.#showsProgress = text !== "";
  }
}
