import { optional } from "../binary/errors.js";
import { oncePer } from "../binary/memo.js";
import { stringAt } from "../binary/cursor.js";
import { findSection, readSection } from "./elf.js";
import { type DebugObject } from "./object.js";

const MAX_BANNER = 1024;

/** What a vmlinux or module says about the kernel that it belongs to. */
interface Identity {
  release?: string;
  /** A kernel's build number, such as `#1`. */
  version?: string;
  /** A module with symbol versions also loads into other releases. */
  portable?: boolean;
}

function kernelIdentity(object: DebugObject): Identity {
  const [symbol] = object.symbols.named("linux_banner");
  const bytes = symbol && object.bytesAt(symbol.address, MAX_BANNER);
  const banner = bytes ? stringAt(bytes) : "";
  return { release: /^Linux version (\S+)/.exec(banner)?.[1], version: /\) (#\S+)/.exec(banner)?.[1] };
}

function moduleIdentity({ image }: DebugObject): Identity {
  const section = findSection(image, ".modinfo");
  const [, release, flags] =
    /(?:^|\0)vermagic=([^\0 ]+)([^\0]*)/.exec(section ? readSection(image, section).toString() : "") ?? [];
  return { release, portable: flags?.includes("modversions") };
}

export const identityOf = oncePer((object: DebugObject): Identity => {
  const read = object.elf.type === "rel" ? moduleIdentity : kernelIdentity;
  return optional(() => read(object)) ?? {};
});
