(** crates/seal/src/recipe.rs. *)

From Aliasproof Require Export Claims.

Record recipe := { claims_of :> claims; step_results : list numbers }.

Definition operand_numbers (results : list numbers) (v : Value) : result numbers :=
  match v with
  | Constant s => Ok s
  | Step index => ok_or (nth_error results index) BadClaims
  | _ => Err BadClaims
  end.

Fixpoint check_steps (results : list numbers) (todo : list recipe_step) : result (list numbers) :=
  match todo with
  | [] => Ok results
  | s :: rest =>
      let? lhs := operand_numbers results (step_left s) in
      let? rhs := operand_numbers results (step_right s) in
      let? found := ok_or (reversible (step_alu s) lhs rhs) BadClaims in
      check_steps (results ++ [found]) rest
  end.

Definition new_recipe (k : claims) : result recipe :=
  match canon_of k with
  | None => Ok {| claims_of := k; step_results := [] |}
  | Some c =>
      require Z.of_nat (length (steps c)) <=? 255 else BadClaims in
      let? results := check_steps [] (steps c) in
      let? windows := ok_or (nth_error results (pred (length results))) BadClaims in
      let? digits := operand_numbers results (digit c) in
      let? words := ok_or (reversible Add digits windows) BadClaims in
      require (base words mod 4 =? 0) && (free words mod 4 =? 0) else BadClaims in
      require within (exactly (barred c)) windows else BadClaims in
      Ok {| claims_of := k; step_results := results |}
  end.

Fixpoint position_of {A} (test : A -> bool) (items : list A) : option nat :=
  match items with [] => None | item :: rest => if test item then Some O else option_map S (position_of test rest) end.

Section Recipe.
Variable r : recipe.

Definition numbers_in (v : Value) : numbers :=
  match v with
  | Number s => s
  | _ => match operand_numbers (step_results r) v with Ok s => s | Err _ => any_number end
  end.

Definition label_of (v : Value) : label :=
  match v, exact (numbers_in v) with
  | Landing l, _ => l
  | _, Some a => label_at r a
  | _, None =>
      match find (fun m => within (numbers_in v) (map_addresses m)) (maps r) with Some m => map_label m | None =>
        NO_LABEL end
  end.

Definition implies (v wanted : Value) : bool :=
  same_value v wanted ||
  match v, wanted with
  | _, Number s => within (numbers_in v) s
  | Constant s, Constant other => within s other
  | _, Landing l => Nat.eqb (label_of v) l
  | _, _ => false
  end.

Definition calculate (f : alu) (lhs rhs : Value) : Value :=
  let is f g := if alu_eq_dec f g then true else false in
  let otherwise _ := Number (calculate_numbers f (numbers_in lhs) (numbers_in rhs)) in
  match canon_of r with
  | Some c =>
      let window := if digit_first c then rhs else lhs in
      let added := if digit_first c then lhs else rhs in
      if is f Add && same_value window Window && implies added (digit c) then Canonical else
      match position_of (fun s => is (step_alu s) f && implies lhs (step_left s) && implies rhs (step_right s))
        (steps c) with
      | Some index => Step index
      | None => otherwise tt
      end
  | None => otherwise tt
  end.

Definition is_window_unless (v : Value) (n : word) : bool :=
  match v, canon_of r with
  | Step index, Some c => Nat.eqb (S index) (length (step_results r)) && (barred c =? n)
  | _, _ => false
  end.

Definition is_private (a : Z) : bool :=
  match canon_of r with Some c => within (exactly (wrap (a - barred c))) (numbers_in (digit c)) | None => false end.

End Recipe.
