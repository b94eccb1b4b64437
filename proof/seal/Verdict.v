(** crates/seal/src/verdict.rs. [let? x := e in rest] is Rust's [let x = e?; rest]. *)

Inductive cause := BadClaims | BadInstruction | BadAccess | BadLanding | BadEntry.

Inductive result (A : Type) := Ok (a : A) | Err (why : cause).
Arguments Ok {A}. Arguments Err {A}.

Notation "'let?' x := e 'in' rest" := (match e with Ok x => rest | Err why => Err why end)
  (at level 200, x pattern, e at level 100, rest at level 200).
Notation "'require' holds 'else' why 'in' rest" := (if holds then rest else Err why)
  (at level 200, holds at level 100, why at level 100, rest at level 200, only parsing).

Definition ok_or {A} (found : option A) (why : cause) : result A := match found with Some a => Ok a | None =>
  Err why end.
