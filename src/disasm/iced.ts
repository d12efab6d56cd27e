import type * as IcedPackage from "iced-x86";
import { loadPackage } from "../binary/load-package.js";

export type Iced = typeof IcedPackage;

/** Costs about as much as the rest of a whole `decode`, so it is for what our own x86 decoder leaves. */
export function loadIced(): Iced {
  return loadPackage<Iced>("iced-x86");
}
