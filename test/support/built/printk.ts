// Fills a made-up machine's log as the kernel would, dropping the oldest records when it wraps.
import { word } from "./machine.js";

function describe(machine, layout) {
  for (const [struct, { size, ...members }] of Object.entries(layout)) {
    if (size) machine.info.set(`SIZE(${struct})`, size);
    for (const [member, offset] of Object.entries(members)) machine.info.set(`OFFSET(${struct}.${member})`, offset);
  }
}

const aligned = (size) => Math.ceil(size / 8) * 8;
const nanoseconds = (index) => word(1_500_000_000 + 1000 * index);

/** Records are `{text, level}`. With `exactFit`, one that ends at the ring's end stays there, as in new kernels. */
export function addRing(machine, records, { sizeBits = 12, countBits = 6, exactFit = false } = {}) {
  describe(machine, {
    printk_ringbuffer: { desc_ring: 0, text_data_ring: 48 },
    prb_desc_ring: { count_bits: 0, descs: 8, infos: 16, head_id: 24, tail_id: 32 },
    prb_data_ring: { size_bits: 0, data: 8 },
    prb_desc: { size: 24, state_var: 0, text_blk_lpos: 8 },
    prb_data_blk_lpos: { begin: 0, next: 8 },
    printk_info: { size: 24, ts_nsec: 8, text_len: 16, caller_id: 20 },
    atomic_long_t: { counter: 0 },
  });
  const [size, count] = [2 ** sizeBits, 2 ** countBits];
  const [descriptors, infos] = [machine.allocate(24 * count), machine.allocate(24 * count)];
  const texts = machine.allocate(size, 4096n);
  // IDs and positions start just short of overflowing, as the kernel's do.
  const idOf = (index) => BigInt.asUintN(62, BigInt(index - 3));
  const begins = [];
  let head = -size;
  records.forEach(({ text, level = 6, state = 2n }, index) => {
    const bytes = Buffer.from(text);
    const length = 8 + aligned(bytes.length);
    const at = (head + size) % size;
    const wraps = at + length > size || (at + length === size && !exactFit);
    begins.push(head);
    head += length + (wraps ? size - at : 0);
    machine.write(texts + BigInt(wraps ? 0 : at), Buffer.concat([word(idOf(index)), bytes]));
    const slot = 24n * (idOf(index) % BigInt(count));
    machine.write(descriptors + slot, Buffer.concat([(state << 62n) | idOf(index), begins[index], head].map(word)));
    const tail = Buffer.from([bytes.length, bytes.length >> 8, 0, level << 5, 42, 0, 0, 0]);
    machine.write(infos + slot, Buffer.concat([word(index), nanoseconds(index), tail]));
  });
  const oldest = Math.max(
    records.length - count,
    begins.findIndex((begin) => head - begin <= size),
  );
  const fields = [countBits, descriptors, infos, idOf(records.length - 1), idOf(oldest), 0, sizeBits, texts];
  const ring = machine.data(Buffer.concat(fields.map(word)));
  machine.publish({ prb: machine.data(word(ring)) });
  return { ring, texts, oldest };
}

export function addBuffer(machine, records, { size = 4096, struct = "printk_log" } = {}) {
  describe(machine, { [struct]: { size: 16, ts_nsec: 0, len: 8, text_len: 10, dict_len: 12 } });
  const buffer = machine.allocate(size);
  const kept = [];
  let next = 0;
  records.forEach(({ text, level = 6 }, index) => {
    const length = 16 + aligned(text.length);
    if (next + length + 16 > size) {
      machine.write(buffer + BigInt(next), Buffer.alloc(16));
      while (kept[0]?.at >= next) kept.shift();
      next = 0;
    }
    while (kept[0]?.at >= next && kept[0].at <= next + length) kept.shift();
    const header = Buffer.from(Uint16Array.of(length, text.length, 0, level << 13).buffer);
    machine.write(buffer + BigInt(next), Buffer.concat([nanoseconds(index), header, Buffer.from(text)]));
    kept.push({ at: next, index });
    next += length;
  });
  const variables = { log_buf: buffer, log_buf_len: size, log_first_idx: kept[0].at, log_next_idx: next };
  for (const [name, value] of Object.entries(variables)) machine.publish({ [name]: machine.data(word(value)) });
  return { buffer, oldest: kept[0].index };
}
