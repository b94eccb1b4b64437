(** crates/seal/src/outside.rs. *)

From Aliasproof Require Export State.

Definition is_among (n : word) (list : list word) : bool := existsb (fun other : word => n =? other) list.
Definition is_some (found : option word) (n : word) : bool := match found with Some other => other =? n | None =>
  false end.

Section Pass.
Variables (p : program) (r : recipe).

Definition is_entry (goal : Value) : bool := lands r (unknown 0) goal.

Definition check_entries : result unit :=
  let entries := entry p :: declared_entries p ++ filter (executable p) (fixed_vectors p) in
  require forallb (fun a => is_entry (one_constant a)) entries else BadEntry in
  Ok tt.

Definition indexed_control (s : state) (access : control) : result state :=
  let chosen := numbers_in r (known s (control_index access)) in
  let harmless (index : word) :=
    match role_of p (Z.land (Z.lor (control_number access) index) 0xffff) with TrapVector | Redirecting => false | _ =>
      true end in
  require free chosen <=? 0xffff else BadEntry in
  require all_members chosen harmless else BadEntry in
  Ok (with_returns s (fun _ => ANY)).

Definition check_vectors (written : Value) : result unit :=
  let? from := ok_or (exact (numbers_in r written)) BadEntry in
  require within (exactly from) (vector_bases p) else BadEntry in
  require forallb (fun offset : word => is_entry (one_constant (wrap (from + offset)))) (vector_offsets p) else
    BadEntry in
  Ok tt.

Definition control_register (s : state) (access : control) : result state :=
  match control_change access with
  | Keep => Ok s
  | how =>
      if negb (control_index access =? ZERO) then indexed_control s access else
      let written := match how with Replace => known_operand s (control_src access) | _ => ANY end in
      let? _ := match role_of p (control_number access) with
        | TrapVector => check_vectors written
        | Redirecting => Err BadEntry
        | _ => Ok tt
        end in
      Ok (with_returns s (fun n => if n =? control_number access then written else returns s n))
  end.

Definition is_outside (goals : numbers) : bool :=
  match last_number goals with
  | None => false
  | Some highest =>
      let misses (first past : Z) := (highest <? first) || (past <=? base goals) in
      forallb (fun s => misses (stretch_start s) (stretch_end s)) (code r)
      && match canon_of r with Some c => misses (base (table c)) (base (table c) + free (table c) + 8) | None =>
        true end
  end.

Definition return_from_trap (s : state) (through : list Z) : result unit :=
  require (if list_eq_dec Z.eq_dec through (return_registers p) then true else false) else BadInstruction in
  require negb (Nat.eqb (length through) 0) else BadInstruction in
  let arrives n := is_outside (numbers_in r (returns s n)) || lands r (unknown (ready s)) (returns s n) in
  require forallb arrives through else BadLanding in
  Ok tt.

Definition check_action (s : state) : bool :=
  match exact (numbers_in r (known s (second_argument p))) with
  | None => false
  | Some record =>
      (record =? 0) ||
      match recent_of s with
      | JustStored a handler =>
          (a =? wrap (record + handler_offset p))
            && (within (numbers_in r handler) (numbers_of 0 1) || is_entry handler)
      | _ => false
      end
  end.

Definition has_no_kernel : bool :=
  match option_map operation (fetch p (entry p)) with
  | Some (Control access) =>
      (control_index access =? ZERO) && match role_of p (control_number access) with Status => true | _ => false end
  | _ => false
  end.

Definition leave_and_come_back (s : state) : state := unknown (ready s).

Definition system_call (s : state) : result state :=
  let screened register := same_value (known s register) (Screened (length (signal_calls p))) in
  let harmless := match exact (numbers_in r (known s (call_number p))) with
    | Some call =>
        negb (is_among call (signal_calls p))
        || is_some (indirect_call p) call && screened (first_argument p)
        || is_some (hd_error (signal_calls p)) call && check_action s
    | None => false
    end in
  require has_no_kernel || screened (call_number p) || harmless else BadEntry in
  Ok (leave_and_come_back s).

End Pass.
