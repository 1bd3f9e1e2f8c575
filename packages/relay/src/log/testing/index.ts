import { Effect, Logger } from "effect";
import { Disk, openLog } from "../index.ts";

export * from "./binlogs.ts";
export * from "./disk-film.ts";
export * from "./fragile-disk.ts";

/** Opens the mirror in `directory` for the length of `use`, a generator over the log. Warnings go to `warnings`. */
export function withMirror(directory, use, { disk = undefined, durability = "fsync", warnings = [] } = {}) {
  const program = Effect.gen(function* () {
    return yield* use(yield* openLog({ directory, kind: "mirror", label: "mirror", durability }));
  }).pipe(Effect.scoped, Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])));
  return Effect.runPromise(disk ? Effect.provideService(program, Disk, disk) : program);
}

/** Stores whole files, a transaction at a time. */
export function* store(log, files, options = {}) {
  for (const [index, { name, head, bytes, boundaries }] of files.entries()) {
    yield* log.writer.startFile({ name, head, ...(index === 0 && options) });
    for (let next = 1; next < boundaries.length; next++) {
      yield* log.writer.append(Buffer.from(bytes.subarray(boundaries[next - 1], boundaries[next])));
    }
    yield* log.writer.commit;
  }
}

/** All that a reader gets of a file, from offset 4. */
export function* served(log, file) {
  const chunks = [];
  for (let offset = 4; ; offset += chunks.at(-1).length) {
    const chunk = yield* log.read({ file, offset });
    if (!chunk) return Buffer.concat(chunks);
    chunks.push(chunk.bytes);
  }
}
