(** What a form means: a set of values. Steps, hulls and covering keep all the values of their operands. *)

From Aliasproof Require Export Tactics Ground Values.

(** What the rules leave to the run. *)
Record world := {
  base_of : root -> value; (* each root has one calculation *)
  frames_are_aligned : forall r, is_frame r = true -> number (base_of r) mod 4 = 0;
  rebuilder : word -> calculation; (* the rebuilder's calculation is a function of its number *)
  number_of : calculation -> word; (* and any number is a function of its calculation *)
  of_literal : forall n, number_of (Literal n) = n;
  of_alu : forall f a b, number_of (Joined (ByAlu f) a b) = apply f (number_of a) (number_of b);
  of_base : forall r, number_of (calculation_of (base_of r)) = number (base_of r);
  of_rebuilder : forall n, number_of (rebuilder n) = n;
  walks : bool }. (* whether open counts take further steps than they show *)

Definition rebuilt_at (w : world) (n : word) : value := {| number := n; calculation_of := rebuilder w n |}.
Definition rebuilt (w : world) (v : value) : value := rebuilt_at w (wrap (number v - number v mod 4)).

Definition stepped (v : value) (by_ : word) (n : nat) : value :=
  Nat.iter n (fun v => calculated Add v (constant by_)) v.

(** [lia], after trying both values of each flag. *)
Ltac counting :=
  cbn [least most is_open] in *;
  repeat match goal with
  | |- context [is_open ?c] => destruct (is_open c)
  | _ : context [is_open ?c] |- _ => destruct (is_open c)
  | _ : context [walks ?w] |- _ => destruct (walks w)
  end; lia.

Section Forms.
Variable w : world.

Definition admits (c : count) (n : Z) : Prop :=
  least c <= n /\ (n <= most c \/ unsigned (most c) = UNBOUNDED \/ is_open c && walks w = true).

Definition is_consistent (v : value) : Prop := number_of w (calculation_of v) = number v.

Fixpoint has (f : form) (v : value) : Prop :=
  match f with
  | Fixed n => v = constant n
  | Root r => v = base_of w r
  | Stepped from by_ times => exists u n, has from u /\ admits times (Z.of_nat n) /\ v = stepped u by_ n
  | Calculated g lhs rhs => exists a b, has lhs a /\ has rhs b /\ v = calculated g a b
  | Rebuilt input => exists u, has input u /\ v = rebuilt w u
  | Unknown greatest => number v <= greatest /\ is_consistent v
  end.

Lemma stepped_twice v by_ n m : stepped (stepped v by_ n) by_ m = stepped v by_ (m + n).
Proof. induction m as [| m IH]; trivial. exact (f_equal (fun v => calculated Add v (constant by_)) IH). Qed.

Lemma stepped_number v by_ n : number (stepped v by_ n) = wrap (number v + by_ * Z.of_nat n).
Proof.
  induction n as [| n IH]; [cbn [stepped Nat.iter nat_rect]; lia |].
  change (wrap (number (stepped v by_ n) + by_) = wrap (number v + by_ * Z.of_nat (S n))).
  rewrite IH, Nat2Z.inj_succ, Z.mul_succ_r. generalize (by_ * Z.of_nat n). lia.
Qed.

Lemma calculated_consistent g a b : is_consistent a -> is_consistent b -> is_consistent (calculated g a b).
Proof. unfold is_consistent. cbn [calculated joined calculation_of number]. rewrite of_alu. now intros -> ->. Qed.

Lemma has_consistent f : forall v, has f v -> is_consistent v.
Proof.
  induction f as [| | from IH | g lhs IHl rhs IHr | |]; intro v; cbn [has].
  - intros ->. apply of_literal.
  - intros ->. apply of_base.
  - intros (u & n & ?%IH & _ & ->). induction n; trivial. apply calculated_consistent; [trivial | apply of_literal].
  - intros (a & b & ? & ? & ->). auto using calculated_consistent.
  - intros (u & _ & ->). apply of_rebuilder.
  - easy.
Qed.

Lemma anything_has f other v : is_anything f = true -> has other v -> has f v.
Proof.
  intros all ?%has_consistent. destruct f; try easy. split; trivial. unfold is_anything, UNBOUNDED in all. clear - all.
  lia.
Qed.

Lemma new_form_has f v : has f v -> has (new_form f) v.
Proof. unfold new_form. destruct Nat.leb; trivial. now apply anything_has. Qed.

Lemma step_form_has from by_ times u n :
  has from u -> admits times (Z.of_nat n) -> has (step_form from by_ times) (stepped u by_ n).
Proof.
  intros of_u counted. unfold step_form. destruct (is_none times) eqn:none.
  { now replace n with O by (unfold admits, is_none, UNBOUNDED in *; clear of_u; counting). }
  assert (plain : has (Stepped from by_ times) (stepped u by_ n)) by (cbn [has]; eauto).
  destruct (is_anything from) eqn:all; [exact (anything_has _ _ _ all plain) |].
  destruct from as [| | inner same before | | |]; apply new_form_has; trivial.
  destruct (Z.eqb_spec same by_) as [->%word_eq |]; trivial. destruct of_u as (first & m & ? & earlier & ->).
  exists first, (n + m)%nat. rewrite stepped_twice. split; [| split]; trivial. clear - counted earlier.
  unfold admits, count_plus, UNBOUNDED in *. counting.
Qed.

Lemma count_of_has f by_ v : has f v -> has (Stepped (fst (count_of f by_)) by_ (snd (count_of f by_))) v.
Proof.
  intro H. assert (none : has (Stepped f by_ (from_to 0 0)) v).
  { cbn [has]. exists v. exists O. refine (conj H (conj _ eq_refl)). unfold admits, from_to. counting. }
  destruct f as [| | from same | | |]; trivial. unfold count_of.
  destruct (Z.eqb_spec same by_) as [->%word_eq |]; trivial.
Qed.

Theorem covers_sound f : forall other v, covers f other = true -> has other v -> has f v.
Proof.
  induction f as [| | from IH by_ times | g lhs IHl rhs IHr | input IH |]; intros other v; cbn [covers];
    (destruct form_eq_dec as [-> | _]; [trivial |]); destruct other; try apply anything_has; try easy; cbn [has].
  - intros [[->%Z.eqb_eq%word_eq counts]%andb_prop ?]%andb_prop (u & n & ? & counted & ->). exists u, n.
    split; [| split]; eauto.
    clear - counts counted. unfold admits, count_covers, UNBOUNDED in *. counting.
  - destruct alu_eq_dec as [-> |]; [| easy]. intros []%andb_prop (a & b & ? & ? & ->). eauto 7.
  - intros ? (u & ? & ->). eauto.
  - intros wider [small ?]. split; trivial. clear - wider small. lia.
Qed.

End Forms.
