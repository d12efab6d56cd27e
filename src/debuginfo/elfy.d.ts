declare module "elfy" {
  export interface Header {
    class: "32" | "64";
    endian: "lsb" | "msb";
    type: string | undefined;
    machine: string | undefined;
    phoff: number;
    shoff: number;
    flags: number;
    phentsize: number;
    phnum: number;
    shentsize: number;
    shnum: number;
    shstrndx: number;
  }

  export interface Parser {
    parseHeader(bytes: Buffer): Header;
    parseProgram(
      entry: Buffer,
      header: Header,
      file: Buffer,
    ): { type?: string; offset: number; filesz: number; memsz: number };
    parseSection(
      entry: Buffer,
      header: Header,
      file: Buffer,
    ): { name: number; type: string | number; off: number; size: number; link: number; info: number };
  }

  const elfy: { Parser: new () => Parser };
  export default elfy;
}
