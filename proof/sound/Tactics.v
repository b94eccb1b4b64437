(** Tactics that take the validator's answers apart. *)

From Aliasproof Require Export Word Verdict.

Lemma ok_or_some {A} (found : option A) why a : ok_or found why = Ok a -> found = Some a.
Proof. destruct found; simpl; congruence. Qed.

(** From [H : (require … in let? … in rest) = Ok _], learns that each check held, down to [rest]. *)
Ltac passed H :=
  repeat (cbv zeta in H; match type of H with
  | (if ?holds then _ else Err _) = Ok _ => let E := fresh "held" in destruct holds eqn:E; [| discriminate H]
  | match ?e with Ok _ => _ | Err _ => _ end = Ok _ =>
      let E := fresh "got" in destruct e eqn:E; [try apply ok_or_some in E | discriminate H]
  end).

(** Splits each conjunction of tests that held. *)
Ltac conjuncts :=
  repeat match goal with H : _ && _ = true |- _ => apply andb_prop in H; destruct H end.

(** [lia] without the facts that are no arithmetic, which slow it down. *)
Ltac arithmetic :=
  repeat match goal with
  | H : @eq (result _) _ _ |- _ => clear H
  | H : @eq (option _) _ _ |- _ => clear H
  | H : forall _, _ |- _ => clear H
  end; lia.
