(** crates/seal/src/state.rs. *)

From Aliasproof Require Export Recipe.

Inductive recent := Nothing | Compared (r : reg) (n : word) | JustStored (a : word) (v : Value).

(** [returns] goes by the control register's number, where the Rust goes by its place in [return_registers]. *)
Record state := { general : reg -> Value; returns : Z -> Value; ready : nat; recent_of : recent }.

Definition unknown (cells_ready : nat) : state :=
  {| general _ := ANY; returns _ := ANY; ready := cells_ready; recent_of := Nothing |}.

Definition known (s : state) (r : reg) : Value :=
  if r =? ZERO then one_constant (wrap 0) else if r <? 32 then general s r else ANY.

Definition known_operand (s : state) (o : operand) : Value := match o with Reg r => known s r | Imm n =>
  one_constant n end.

Definition learn (s : state) (r : reg) (v : Value) : state :=
  {| general other := if other =? r then v else general s other;
     returns := returns s; ready := ready s; recent_of := recent_of s |}.

Definition learn_all (s : state) (written : list reg) (v : Value) : state :=
  fold_left (fun s r => learn s r v) written s.

Definition with_recent (s : state) (x : recent) : state :=
  {| general := general s; returns := returns s; ready := ready s; recent_of := x |}.
Definition with_returns (s : state) (x : Z -> Value) : state :=
  {| general := general s; returns := x; ready := ready s; recent_of := recent_of s |}.
Definition with_ready (s : state) (x : nat) : state :=
  {| general := general s; returns := returns s; ready := x; recent_of := recent_of s |}.

Definition state_of (r : recipe) (t : type) : state :=
  fold_left (fun s claim => learn s (fst claim) (snd claim)) (typed_registers t)
    (unknown (if all_ready t then length (cells r) else O)).

Definition satisfies (r : recipe) (s : state) (t : type) : bool :=
  forallb (fun claim => implies r (known s (fst claim)) (snd claim)) (typed_registers t)
  && (negb (all_ready t) || Nat.eqb (ready s) (length (cells r))).

(** Control may go to [goal] in this state. *)
Definition lands (r : recipe) (s : state) (goal : Value) : bool :=
  match type_of r (label_of r goal) with Some t => satisfies r s t | None => false end.
