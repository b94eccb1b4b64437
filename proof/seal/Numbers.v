(** crates/seal/src/numbers.rs. *)

From Aliasproof Require Export Program.

Definition numbers_of (b f : Z) : numbers := {| base := wrap b; free := wrap f |}.
Definition any_number : numbers := numbers_of 0 0xffffffff.
Definition exactly (n : word) : numbers := {| base := n; free := wrap 0 |}.

Definition exact (s : numbers) : option word := if free s =? 0 then Some (base s) else None.

Definition last_number (s : numbers) : option Z := if base s + free s <=? 0xffffffff then Some (base s + free s) else
  None.

Definition within (s other : numbers) : bool :=
  let distance := wrap (base s - base other) in
  (free other =? 0xffffffff)
  || (Z.land distance (free s) =? 0) && (Z.ldiff (Z.lor distance (free s)) (free other) =? 0).

(** [members().all(test)], by trying both values of each free bit below [bits]. *)
Fixpoint all_below (test : word -> bool) (mask : Z) (bits : nat) (from : Z) : bool :=
  match bits with
  | O => test (wrap from)
  | S bit =>
      if all_below test mask bit from
      then if Z.testbit mask (Z.of_nat bit) then all_below test mask bit (from + 2 ^ Z.of_nat bit) else true
      else false
  end.
Definition all_members (s : numbers) (test : word -> bool) : bool := all_below test (free s) 32 (base s).

Definition shift_of (s : numbers) : option word :=
  match exact s with Some shift => if shift <? 32 then Some shift else None | None => None end.

Definition reversible (f : alu) (lhs rhs : numbers) : option numbers :=
  match f, shift_of rhs with
  | Add, _ =>
      if Z.land (free lhs) (free rhs) =? 0
      then Some (numbers_of (base lhs + base rhs) (Z.lor (free lhs) (free rhs))) else None
  | ShiftLeft, Some shift =>
      if Z.shiftr (wrap (Z.shiftl (free lhs) shift)) shift =? free lhs
      then Some (numbers_of (Z.shiftl (base lhs) shift) (Z.shiftl (free lhs) shift)) else None
  | ShiftRight, Some shift =>
      if (Z.shiftl (Z.shiftr (free lhs) shift) shift =? free lhs) && (base lhs + free lhs <=? 0xffffffff)
      then Some (numbers_of (Z.shiftr (base lhs) shift) (Z.shiftr (free lhs) shift)) else None
  | _, _ => None
  end.

Definition calculate_numbers (f : alu) (lhs rhs : numbers) : numbers :=
  match reversible f lhs rhs, f, exact rhs, shift_of rhs with
  | Some s, _, _, _ => s
  | _, Or, Some bits, _ => if free lhs =? 0 then exactly (wrap (Z.lor (base lhs) bits)) else any_number
  | _, And, Some mask, _ => numbers_of 0 mask
  | _, ShiftLeft, _, Some shift => numbers_of (Z.shiftl (base lhs) shift) (Z.shiftl (free lhs) shift)
  | _, ShiftRight, _, Some shift => numbers_of 0 (Z.shiftr 0xffffffff shift)
  | _, Insert mask, _, _ =>
      if (Z.land (base lhs) mask =? 0) && (Z.ldiff (free lhs) mask =? 0) then numbers_of (base lhs) mask else any_number
  | _, _, _, _ => any_number
  end.
