(** crates/rules/src/ground.rs: how two forms compare. *)

From Aliasproof Require Export Span.

Fixpoint covers (f other : form) : bool :=
  if form_eq_dec f other then true else
  match f, other with
  | Stepped from by_ times, Stepped base same theirs => (by_ =? same) && count_covers times theirs && covers from base
  | Calculated g lhs rhs, Calculated same their_lhs their_rhs =>
      (if alu_eq_dec g same then true else false) && covers lhs their_lhs && covers rhs their_rhs
  | Rebuilt input, Rebuilt theirs => covers input theirs
  | Unknown greatest, Unknown theirs => theirs <=? greatest
  | _, _ => is_anything f
  end.

Definition same_root (a b : option root) : bool :=
  match a, b with Some r, Some other => if root_eq_dec r other then true else false | None, None => true | _, _ =>
    false end.

Definition same_number (f other : form) : bool :=
  match span_of f, span_of other with
  | Some a, Some b => is_single a && is_single b && same_root (span_root a) (span_root b) && (offset a =? offset b)
  | _, _ => false
  end.

(** The last steps of the two, in the order in which they are tried: first one that may not be taken at all. *)
Definition last_steps (f other : form) : list word :=
  match f, other with
  | Stepped _ a ours, Stepped _ b theirs =>
      if a =? b then [a] else if (0 <? least ours) && (least theirs =? 0) then [b; a] else [a; b]
  | Stepped _ a _, _ | _, Stepped _ a _ => [a]
  | _, _ => []
  end.

(** A search takes the effort that is left, and gives back what it has not used. *)
Definition search := nat -> option form * nat.
Definition giving (found : option form) : search := fun effort => (found, effort).
Definition and_then (first : search) (next : form -> search) : search :=
  fun effort => match first effort with (Some found, rest) => next found rest | failed => failed end.
Definition or_else (first second : search) : search :=
  fun effort => match first effort with (None, rest) => second rest | found => found end.

Section Level.
Variable inner : form -> form -> search.

Definition hull_by (f other : form) (by_ : word) : search :=
  let '((from, ours), (base, theirs)) := (count_of f by_, count_of other by_) in
  let shared := Z.min (least ours) (least theirs) in
  if shared =? 0 then and_then (inner from base)
    (fun h => giving (Some (step_form h by_ (count_hull ours theirs)))) else
  and_then (inner (step_form from by_ (count_less ours shared)) (step_form base by_ (count_less theirs shared)))
    (fun h => giving (Some (step_form h by_ (from_to shared shared)))).

Definition hull_level (f other : form) : search :=
  if form_eq_dec f other then giving (Some f) else
  match f, other with
  | Calculated g lhs rhs, Calculated same their_lhs their_rhs =>
      if alu_eq_dec g same then
        and_then (inner lhs their_lhs)
          (fun a => and_then (inner rhs their_rhs) (fun b => giving (Some (new_form (Calculated g a b)))))
      else giving None
  | Rebuilt input, Rebuilt theirs =>
      if same_number f other then giving (Some f) else
        and_then (inner input theirs) (fun h => giving (Some (new_form (Rebuilt h))))
  | Unknown greatest, Unknown theirs => giving (Some (if theirs <=? greatest then f else other))
  | _, _ => fold_right (fun by_ => or_else (hull_by f other by_)) (giving None) (last_steps f other)
  end.

End Level.

(** [depth] is there for Coq's sake. It is never less than the effort. *)
Fixpoint hull_within (depth : nat) (f other : form) (effort : nat) : option form * nat :=
  match depth, effort with
  | S deeper, S rest => hull_level (hull_within deeper) f other rest
  | _, _ => (None, effort)
  end.

Definition hull (f other : form) : option form := fst (hull_within 200 f other 200).
