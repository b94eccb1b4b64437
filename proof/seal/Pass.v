(** crates/seal/src/pass.rs. A state of [None] is the Rust's [reached = false]. *)

From Aliasproof Require Export Jump.

Inductive verdict := Sealed | Violation (a : word) (why : cause).

Section Pass.
Variables (p : program) (r : recipe).

Fixpoint in_order (all : list stretch) : bool :=
  match all with
  | first :: ((second :: _) as rest) => (stretch_end first <=? stretch_start second) && in_order rest
  | _ => true
  end.

Definition is_labelled (m : landing_map) : bool :=
  negb (Nat.eqb (map_label m) NO_LABEL)
    && all_members (map_addresses m) (fun a => Nat.eqb (label_at r a) (map_label m)).

(** Gives the link table's entry. *)
Definition check_claims : result (option jump) :=
  require in_order (code r) && forallb (fun s => stretch_end s <=? 0xffffffff) (code r) else BadClaims in
  require forallb is_labelled (maps r) else BadClaims in
  let? table_entry := match canon_of r with
    | Some c => let? j := check_table p r c in Ok (Some j)
    | None => let? _ := ok_or (clears p) BadClaims in Ok None
    end in
  let? _ := check_private p r in
  let? _ := check_entries p r in
  Ok table_entry.

Variable table_entry : option jump.

Definition arrive (l : label) (before : option state) : result (option state) :=
  if Nat.eqb l NO_LABEL then Ok before else
  let? t := ok_or (type_of r l) BadClaims in
  require match before with Some s => satisfies r s t | None => true end else BadLanding in
  Ok (Some (state_of r t)).

(** Gives the state after the instruction, and whether it has a delay slot. [slot_is_free] says that the next place is
    in the stretch and is no landing. *)
Definition check_instruction (s : state) (a : word) (slot_is_free : bool) : result (option state * bool) :=
  let? i := instruction_at p a in
  match operation i with
  | Jump _ _ _ =>
      let? j := jump_at p a in
      require negb (has_slot (jump_delay j)) || slot_is_free else BadInstruction in
      let? after := check_jump p r table_entry s j a in
      Ok (after, has_slot (jump_delay j))
  | SystemCall => let? after := system_call p r s in Ok (Some after, false)
  | Semihosting | Trap Always => Ok (Some (leave_and_come_back s), false)
  | ExceptionReturn through => let? _ := return_from_trap p r s through in Ok (None, false)
  | o => let? after := step p r s o in Ok (Some after, false)
  end.

Definition address_in (s : stretch) (index : nat) : word := wrap (stretch_start s + 4 * Z.of_nat index).

(** Checks the [remaining] places from [index] on. [previous] is the place that was checked last. *)
Fixpoint walk (s : stretch) (remaining index : nat) (previous : word) (before : option state) : verdict :=
  match remaining with
  | O => match before with None => Sealed | Some _ => Violation previous BadLanding end
  | S later =>
      let a := address_in s index in
      match arrive (labels s index) before with
      | Err why => Violation a why
      | Ok None => walk s later (S index) a None
      | Ok (Some here) =>
          match check_instruction here a (negb (Nat.eqb later 0) && Nat.eqb (labels s (S index)) NO_LABEL), later with
          | Err why, _ => Violation a why
          | Ok (after, true), S past_slot => walk s past_slot (S (S index)) a after
          | Ok (after, _), _ => walk s later (S index) a after
          end
      end
  end.

Fixpoint walk_all (all : list stretch) : verdict :=
  match all with
  | [] => Sealed
  | s :: rest => match walk s (stretch_length s) 0 (stretch_start s) None with Sealed => walk_all rest | refused =>
    refused end
  end.

End Pass.

Definition validate (p : program) (k : claims) : verdict :=
  match new_recipe k with
  | Err why => Violation (entry p) why
  | Ok r =>
      match check_claims p r with
      | Err why => Violation (entry p) why
      | Ok table_entry => walk_all p r table_entry (code r)
      end
  end.
