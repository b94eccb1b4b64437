(** The definitions as OCaml, for the comparisons with the Rust. No theorem rests on this file.

    Integers become OCaml's, of 63 bits. Only a product or a shift of two words can exceed those. Its low 32 bits are
    still right, and the two definitions that need more are written so as not to overflow. *)

From Coq Require Import Extraction ExtrOcamlBasic ExtrOcamlNatInt ExtrOcamlZInt.
From Aliasproof Require Import Runs Pass Reach.

Extract Inlined Constant Z.add => "(+)".
Extract Inlined Constant Z.sub => "(-)".
Extract Inlined Constant Z.mul => "( * )".
Extract Inlined Constant Z.eqb => "Int.equal".
Extract Inlined Constant Z.eq_dec => "Int.equal".
Extract Inlined Constant Z.ltb => "(<)".
Extract Inlined Constant Z.leb => "(<=)".
Extract Inlined Constant Z.land => "(land)".
Extract Inlined Constant Z.lor => "(lor)".
Extract Inlined Constant Z.lxor => "(lxor)".
Extract Constant Z.ldiff => "fun a b -> a land lnot b".
Extract Constant Z.shiftl => "(lsl)".
Extract Constant Z.shiftr => "(asr)".
Extract Constant Z.testbit => "fun a i -> (a asr i) land 1 = 1".
Extract Constant Z.pow =>
  "fun a n -> let rec power n = if n = 0 then 1 else a * power (n - 1) in if n < 0 then 0 else power n".
Extract Constant Z.modulo =>
  "fun a b -> if b = 0 then a else let r = a mod b in if r <> 0 && r lxor b < 0 then r + b else r".
Extract Constant Z.div => "fun a b -> if b = 0 then 0 else if a mod b <> 0 && a lxor b < 0 then a / b - 1 else a / b".
Extract Constant Z.gcd => "let rec gcd a b = if b = 0 then Int.abs a else gcd b (a mod b) in gcd".
Extract Constant Z.of_nat => "fun n -> n".
Extract Constant Z.to_nat => "fun n -> Int.max n 0".
Extract Constant wrap => "fun n -> n land 0xffffffff".
Extract Constant high_product => "fun a b -> wrap ((a * (b asr 16) + (a * (b land 0xffff)) asr 16) asr 16)".
Extract Constant goes_round => "fun step times -> times > 0 && Int.abs step > 0x7fffffff / times".

(** A calculation shares its parts, and is far larger as a tree. This test skips the parts that are shared. *)
Extract Constant calculation_eq_dec => "fun a b -> Stdlib.compare a b = 0".

Set Warnings "-extraction-opaque-accessed".
Extraction "build/coq.ml" validate happen with_owners unowned start get touch_of covers conflict.
