(** The theorems are not vacuous. One program counts in a word of memory, and calculates the word's address afresh for
    each round. Through a canonical address it is accepted, and counts. Through its own pointer it is refused, makes a
    stale load, and counts wrongly on aliasing memory. *)

From Aliasproof Require Import SealTheorems.

Definition number_of (n : Z) : operand := Imm (wrap n).
Definition at_register (r : reg) : address := {| base_register := r; offset_operand := number_of 0 |}.

Notation scratch := 5. Notation back := 6. Notation low := 7. Notation pointer := 10. Notation count := 11.

(** Two bits of [scratch] choose an entry of the link table, which leaves a constant there. *)
Definition to_constant : list op :=
  [Calc scratch And scratch (number_of 0xc); Calc scratch Add scratch (number_of 0x1000);
   Jump Always (Indirect scratch (wrap 0)) (Some back)].

Definition counting (through : reg) : list op :=
  [Copy scratch pointer] ++ to_constant ++ [Copy low scratch;
    Calc scratch ShiftRight pointer (number_of 2)] ++ to_constant ++
  [Calc scratch ShiftLeft scratch (number_of 2);
   Jump (Compare Equal scratch (number_of 0x4010)) (Direct (wrap 0)) None;
   Calc scratch Add scratch (Reg low);
   Load (Word count) (at_register through);
   Calc count Add count (number_of 1);
   Store (Word count) (at_register through);
   Calc pointer Add pointer (number_of 0);
   Jump Always (Direct (wrap 0)) None].

Definition counter (through : reg) : program := {|
  isa_of := {|
    big_endian := false; jumps_clear_bit_0 := true; role_of _ := Harmless; return_registers := [];
    vector_bases := any_number; vector_offsets := []; fixed_vectors := [];
    call_number := 17; first_argument := 10; second_argument := 11;
    signal_calls := []; indirect_call := None; handler_offset := wrap 0 |};
  entry := wrap 0;
  decoded a := option_map (fun o => {| operation := o; size_of := 4; delay_of := NoDelay |})
    (if a <? 0x1000 then nth_error (counting through) (Z.to_nat (a / 4))
     else Some (Jump Always (Indirect back (wrap 0)) (Some scratch)));
  executable _ := true; declared_entries := []; regions := []; clears := None |}.

Definition links : Value := Constant (numbers_of 0x1004 0xc).

Definition claimed : claims := {|
  code := [{| stretch_start := wrap 0; stretch_length := 17; labels index := if Nat.eqb index 0 then 1%nat
    else NO_LABEL |}];
  types := [{| typed_registers := []; all_ready := false |}];
  maps := [];
  canon_of := Some {|
    table := numbers_of 0x1000 0xc;
    margin_of := {| margin_bytes := wrap 0; margin_label := NO_LABEL; margin_distance := wrap 0 |};
    steps := [{| step_alu := ShiftLeft; step_left := links; step_right := one_constant (wrap 2) |}];
    digit := links; digit_first := false; barred := wrap 0x4010;
    private_of := {| private_base := wrap 0x5014; private_start := wrap 0x5014; private_cells := [];
      wide_end := wrap 0 |} |} |}.

Definition first_registers : processor :=
  {| registers r := {| number := wrap 0x24; calculation_of := Fresh r |}; controls _ := constant (wrap 0) |}.
Definition zeros : plain := fun _ => Initial 0.
Definition steps_taken (n : nat) : list event :=
  repeat (Execute {| given _ := constant (wrap 0); succeeds := true; restarted := false; second := false |}) n.

(** A round, an interrupt inside the link table, and two more rounds. *)
Definition events : list event := steps_taken 23 ++ Enter (wrap 0) first_registers :: steps_taken 38.

Definition on_the_model (through : reg) :=
  run (counter through) with_owners events (start (counter through) first_registers (unowned zeros)).

Definition counted_on_aliases (through : reg) : Z :=
  let apart := aliasing (fun a b => if alias_eq_dec a b then true else false) in
  let noisy := loaded_with zeros (fun _ _ => Initial 0x55) in
  number (get (cpu (run (counter through) apart events (start (counter through) first_registers noisy))) count).

Example an_accepted_program_makes_loads :
  validate (counter scratch) claimed = Sealed /\ is_run_of (counter scratch) claimed first_registers zeros events /\
  counted_on_aliases scratch = 3.
Proof.
  split; [| split]; [now vm_compute | | now vm_compute]. apply the_contract_binds_only_outside_code.
  intros e [->%repeat_spec | [<- | ->%repeat_spec]]%in_app_or; trivial. now left.
Qed.

Example a_refused_program_makes_a_stale_load :
  match validate (counter pointer) claimed with Violation a why => unsigned a = 48 /\ why = BadAccess | Sealed =>
    False end /\
  stale (memory (on_the_model pointer)) = true /\ counted_on_aliases pointer = 0x55555556.
Proof. now vm_compute. Qed.
