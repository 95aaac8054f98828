import type { Transform } from "node:stream";
import zlib from "node:zlib";
import { invalid } from "../../support/checks.ts";
import { abortable } from "../../support/timers.ts";
import { createFile } from "../io/files.ts";
import { archiveByName } from "./formats.ts";
import { ZLIB_OPTIONS } from "./through_zlib.ts";

/** Where a copy of a disk goes. */
export interface ImageOutput {
  write(data: Uint8Array): Promise<void>;
  /** Ends the file in good order, so that it can be unpacked even if the copy has failed. */
  close(): Promise<void>;
}

/**
 * Checks that `path` can be packed as its name says, and gives the function that creates it. Creating it can so be put
 * off until there is something to replace an old file with.
 */
export function planOutput(option: string, path: string): () => ImageOutput {
  const archive = archiveByName(path);
  const packers: Record<string, (() => Transform) | undefined> = {
    gzip: () => zlib.createGzip(ZLIB_OPTIONS),
    zstd: zlib.createZstdCompress &&
      (() => zlib.createZstdCompress({ ...ZLIB_OPTIONS, params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } })),
  };
  const makePacker = archive && packers[archive];
  if (archive && !makePacker) {
    const endings = packers.zstd ? ".img, .img.gz or .img.zst" : ".img or .img.gz";
    throw invalid(
      `${option} cannot pack ${path} with ${archive}. End the name with ${endings}, or pipe ${option} - into a packer.`,
    );
  }
  return () => {
    const file = createFile(option, path, { mayBeDisk: true }).getWriter();
    return makePacker ? packing(makePacker(), file) : file;
  };
}

function packing(packer: Transform, file: ImageOutput): ImageOutput {
  const saved = (async () => {
    for await (const chunk of packer) await file.write(chunk);
    await file.close();
  })();
  const stopped = new AbortController();
  saved.catch((error) => stopped.abort(error));
  return {
    write: (data) =>
      abortable(new Promise((resolve) => packer.write(data, (error) => error || resolve())), stopped.signal),
    close() {
      packer.end();
      return saved;
    },
  };
}
