(** 32-bit words. Arithmetic is done on integers, and [wrap] takes the result modulo 2^32. *)

From Coq Require Export ZArith List Bool Lia.
From Coq Require Import ZifyClasses Eqdep_dec.
From Coq Require Export ZifyBool.
Export ListNotations.
Global Open Scope Z_scope.

Record word := { unsigned :> Z; in_range : (0 <=? unsigned) && (unsigned <? 4294967296) = true }.

Lemma wrap_in_range n : (0 <=? n mod 4294967296) && (n mod 4294967296 <? 4294967296) = true.
Proof. pose proof (Z.mod_pos_bound n 4294967296). lia. Qed.

Definition wrap (n : Z) : word := {| unsigned := n mod 4294967296; in_range := wrap_in_range n |}.

(** The lowest [bits] bits of [n], in two's complement. *)
Definition sign_extend (bits n : Z) : Z := (n + 2 ^ (bits - 1)) mod 2 ^ bits - 2 ^ (bits - 1).
Definition signed (a : word) : Z := sign_extend 32 a.

Lemma word_range (a : word) : 0 <= a < 4294967296.
Proof. pose proof (in_range a). lia. Qed.

Lemma word_eq (a b : word) : a = b <-> unsigned a = unsigned b.
Proof.
  split; [now intros -> |]. destruct a, b; simpl; intros ->. f_equal. apply UIP_dec, bool_dec.
Qed.

Definition word_eq_dec (a b : word) : {a = b} + {a <> b}.
Proof. destruct (Z.eq_dec a b); [left | right]; now rewrite word_eq. Defined.

(** What follows teaches the tactic [lia] about words. *)

#[global] Instance word_as_Z : InjTyp word Z := mkinj _ _ unsigned (fun n => 0 <= n < 4294967296) word_range.
Add Zify InjTyp word_as_Z.
#[global] Instance unsigned_as_Z : UnOp unsigned := { TUOp n := n; TUOpInj _ := eq_refl }.
Add Zify UnOp unsigned_as_Z.
#[global] Instance wrap_as_Z : UnOp wrap := { TUOp n := n mod 4294967296; TUOpInj _ := eq_refl }.
Add Zify UnOp wrap_as_Z.
#[global] Instance eq_as_Z : BinRel (@eq word) := { TR := @eq Z; TRInj := word_eq }.
Add Zify BinRel eq_as_Z.
Ltac Zify.zify_post_hook ::= Z.div_mod_to_equations.

Lemma wrap_word (a : word) : wrap a = a.
Proof. lia. Qed.

Lemma unsigned_wrap n : unsigned (wrap n) = n mod 4294967296.
Proof. reflexivity. Qed.

Global Arguments wrap : simpl never.
