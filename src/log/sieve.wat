;; The loop that touches every byte of a log, sixteen at a time. It is four times as fast as the same in JavaScript.
;; After a change, run `node scripts/assemble.mjs` to renew sieve-code.ts. sieve.ts lays out the memory.
(module
  (import "host" "memory" (memory 1))
  ;; Where the next offset of a suspect byte goes
  (global $found (export "found") (mut i32) (i32.const 0))

  (func $note (param $at i32)
    (i32.store (global.get $found) (local.get $at))
    (global.set $found (i32.add (global.get $found) (i32.const 4))))

  ;; Tries each needle on a slot's list against the word at $at.
  ;; An entry is: the next entry, how far before the word its pattern starts, 16 bytes of pattern, and their mask.
  (func $try (param $entry i32) (param $at i32)
    (loop $each
      (if (local.get $entry) (then
        (if (i32.eqz (v128.any_true (v128.and
              (v128.load offset=24 (local.get $entry))
              (v128.xor
                (v128.load offset=8 (local.get $entry))
                (v128.load (i32.sub (local.get $at) (i32.load offset=4 (local.get $entry))))))))
          ;; The word's first byte may lie outside the needle, but its second cannot.
          (then (call $note (i32.add (local.get $at) (i32.const 1)))))
        (local.set $entry (i32.load (local.get $entry)))
        (br $each)))))

  ;; Reads from $at to $end, writes the place of each LF from $ends on, and returns where that list ends.
  ;; The table of slots stands at address 0.
  (func (export "sift") (param $at i32) (param $end i32) (param $ends i32) (result i32)
    (local $bytes v128) (local $slots v128) (local $bits i32)
    (local $a i32) (local $b i32) (local $c i32) (local $d i32)
    (loop $blocks
      (local.set $bytes (v128.load (local.get $at)))

      ;; Each word's hash, as the address of its slot
      (local.set $slots (i32x4.shl
        (i32x4.shr_u (i32x4.mul (local.get $bytes) (i32x4.splat (i32.const 0x9e3779b1))) (i32.const 16))
        (i32.const 2)))
      (local.set $a (i32.load (i32x4.extract_lane 0 (local.get $slots))))
      (local.set $b (i32.load (i32x4.extract_lane 1 (local.get $slots))))
      (local.set $c (i32.load (i32x4.extract_lane 2 (local.get $slots))))
      (local.set $d (i32.load (i32x4.extract_lane 3 (local.get $slots))))
      (if (i32.or (i32.or (local.get $a) (local.get $b)) (i32.or (local.get $c) (local.get $d))) (then
        (if (local.get $a) (then (call $try (local.get $a) (local.get $at))))
        (if (local.get $b) (then (call $try (local.get $b) (i32.add (local.get $at) (i32.const 4)))))
        (if (local.get $c) (then (call $try (local.get $c) (i32.add (local.get $at) (i32.const 8)))))
        (if (local.get $d) (then (call $try (local.get $d) (i32.add (local.get $at) (i32.const 12)))))))

      ;; Taken as signed, the bytes under a space are the controls and all that is not ASCII.
      (local.set $bits (i8x16.bitmask (i8x16.lt_s (local.get $bytes) (i8x16.splat (i32.const 32)))))
      (if (local.get $bits) (then
        (loop $unusual
          (local.set $a (i32.add (local.get $at) (i32.ctz (local.get $bits))))
          (local.set $b (i32.load8_u (local.get $a)))
          (if (i32.eq (local.get $b) (i32.const 10))
            (then
              (i32.store (local.get $ends) (local.get $a))
              (local.set $ends (i32.add (local.get $ends) (i32.const 4))))
            (else
              ;; A control other than a tab or the CR of CR LF, the end of a no-break space, or the start of a BOM
              (if (select
                    (i32.and
                      (i32.ne (local.get $b) (i32.const 9))
                      (i32.ne (i32.load16_u (local.get $a)) (i32.const 0x0a0d)))
                    (i32.or (i32.eq (local.get $b) (i32.const 0xa0)) (i32.eq (local.get $b) (i32.const 0xef)))
                    (i32.lt_u (local.get $b) (i32.const 32)))
                (then (call $note (local.get $a))))))
          (br_if $unusual (local.tee $bits (i32.and (local.get $bits) (i32.sub (local.get $bits) (i32.const 1))))))))

      (br_if $blocks (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (local.get $end))))
    (local.get $ends)))
