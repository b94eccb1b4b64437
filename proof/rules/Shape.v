(** crates/rules/src/form.rs: the forms that have no variable, choice or argument left in them. *)

From Aliasproof Require Export Count.

(** The rules take only a frame's base to be aligned. *)
Record root := { is_frame : bool; root_name : Z }.

Inductive form :=
| Fixed (n : word) (* [Shape::Const] *)
| Root (r : root)
| Stepped (from : form) (by_ : word) (times : count) (* [Shape::Step] *)
| Calculated (f : alu) (lhs rhs : form) (* [Shape::Calc] *)
| Rebuilt (input : form)
| Unknown (greatest : word).

Definition root_eq_dec (a b : root) : {a = b} + {a <> b}.
Proof. decide equality; apply Z.eq_dec || apply bool_dec. Defined.

Definition form_eq_dec (a b : form) : {a = b} + {a <> b}.
Proof. repeat (apply word_eq_dec || apply root_eq_dec || apply alu_eq_dec || apply bool_dec || decide equality).
  Defined.

Definition is_anything (f : form) : bool := match f with Unknown greatest => greatest =? UNBOUNDED | _ => false end.

Fixpoint nodes (f : form) : nat :=
  match f with Stepped inner _ _ | Rebuilt inner => S (nodes inner) | Calculated _ lhs rhs =>
    S (nodes lhs + nodes rhs) | _ => 1 end.

Definition new_form (f : form) : form := if Nat.leb (nodes f) 32 then f else Unknown (wrap UNBOUNDED).

Definition count_of (f : form) (step : word) : form * count :=
  match f with Stepped from by_ times => if by_ =? step then (from, times) else (f, from_to 0 0) | _ =>
    (f, from_to 0 0) end.

Definition step_form (from : form) (by_ : word) (times : count) : form :=
  if is_none times || is_anything from then from else
  match from with
  | Stepped inner same before =>
      new_form (if same =? by_ then Stepped inner by_ (count_plus before times) else Stepped from by_ times)
  | _ => new_form (Stepped from by_ times)
  end.
