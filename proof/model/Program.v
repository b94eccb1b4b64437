(** A program as the loader and the decoders give it, with the facts of its ISA and the user's declarations. Each
    theorem holds for all values of these records. *)

From Aliasproof Require Export Form.

(** The set of the numbers [base + (x land free)] modulo 2^32, for every [x]. *)
Record numbers := { base : word; free : word }.
Definition bits_among (a b : Z) : Prop := forall i, 0 <= i -> Z.testbit a i = true -> Z.testbit b i = true.
Definition contains (s : numbers) (n : word) : Prop := bits_among (wrap (n - base s)) (free s).

(** What a control register is for: crates/isa/src/control.rs. *)
Inductive role := TrapVector | TrapReturn | Scratch | Status | Redirecting | Harmless.

(** crates/isa, and crates/seal/src/hardware.rs. *)
Record isa := {
  big_endian : bool;
  jumps_clear_bit_0 : bool;
  role_of : Z -> role;
  return_registers : list Z; (* those of the usual return from a trap *)
  vector_bases : numbers; (* what the vector register takes as a plain base *)
  vector_offsets : list word;
  fixed_vectors : list word;
  call_number : reg; first_argument : reg; second_argument : reg;
  signal_calls : list word; (* the system calls that choose where control goes, [rt_sigaction] first *)
  indirect_call : option word; (* the one among them that makes the call in its first argument *)
  handler_offset : word }.

Record region := { region_start : word; region_end : word; is_device : bool }.

Record program := {
  isa_of :> isa;
  entry : word;
  decoded : word -> option instruction; (* fixed, since the code is not changed while it runs *)
  executable : word -> bool;
  declared_entries : list word;
  regions : list region;
  clears : option alu }.

(** No instruction stands at an odd address. *)
Definition fetch (p : program) (a : word) : option instruction := if a mod 2 =? 0 then decoded p a else None.

Definition in_region (a : word) (r : region) : bool := (region_start r <=? a) && (a <? region_end r).
