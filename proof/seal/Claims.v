(** crates/seal/src/claims.rs. *)

From Aliasproof Require Export Numbers Verdict.

Definition label := nat.
Definition NO_LABEL : label := O.

Inductive Value :=
| Number (s : numbers) | Constant (s : numbers) | Step (index : nat) | Window | Canonical
| Landing (l : label) | Screened (count : nat).

Definition ANY : Value := Number any_number.
Definition one_constant (n : word) : Value := Constant (exactly n).

Record stretch := { stretch_start : word; stretch_length : nat; labels : nat -> label }.
Record type := { typed_registers : list (reg * Value); all_ready : bool }.
Record landing_map := { map_addresses : numbers; map_label : label }.
Record recipe_step := { step_alu : alu; step_left : Value; step_right : Value }.
Record private := { private_base : word; private_start : word; private_cells : list Value; wide_end : word }.
Record margin := { margin_bytes : word; margin_label : label; margin_distance : word }.
Record canon := {
  table : numbers; margin_of :> margin; steps : list recipe_step; digit : Value; digit_first : bool; barred : word;
  private_of :> private }.
Record claims := { code : list stretch; types : list type; maps : list landing_map; canon_of : option canon }.

Definition stretch_end (s : stretch) : Z := stretch_start s + 4 * Z.of_nat (stretch_length s).

Definition label_at (k : claims) (a : word) : label :=
  let holds s := (stretch_start s <=? a) && (a <? stretch_end s) && ((a - stretch_start s) mod 4 =? 0) in
  match find holds (rev (code k)) with
  | Some s => labels s (Z.to_nat ((a - stretch_start s) / 4))
  | None => NO_LABEL
  end.

Definition type_of (k : claims) (l : label) : option type := match l with O => None | S i => nth_error (types k) i end.

Definition cells (k : claims) : list Value := match canon_of k with Some c => private_cells c | None => [] end.

Definition Value_eq_dec (a b : Value) : {a = b} + {a <> b}.
Proof. repeat (apply word_eq_dec || apply Nat.eq_dec || decide equality). Defined.
Definition same_value (a b : Value) : bool := if Value_eq_dec a b then true else false.
