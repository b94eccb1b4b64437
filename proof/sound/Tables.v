(** What the check of the link table establishes of its entries and its margin. *)

From Aliasproof Require Export NumberSets Jump.

Lemma adding_sound o dst lhs added : adding o = Some (dst, lhs, added) -> o = Calc dst Add lhs (Imm added).
Proof.
  unfold adding. repeat match goal with |- context [match ?x with _ => _ end] => destruct x; try easy end. congruence.
Qed.

Lemma all_places_sound holds size count : forall from i,
  all_places holds size count from = true -> 0 <= i < Z.of_nat count -> holds (wrap (from + size * i)) = true.
Proof.
  induction count as [| fewer IH]; intros from i; [lia |]. cbn [all_places]. destruct (holds (wrap from)) eqn:first; [| easy].
  intros rest small. destruct (Z.eq_dec i 0) as [-> |]; [now rewrite Z.mul_0_r, Z.add_0_r |].
  replace (from + size * i) with (from + size + size * (i - 1)) by ring. apply IH; [trivial | lia].
Qed.

Lemma among_multiple_of_size j a b : bits_among a b -> b mod jump_size j = 0 -> a mod jump_size j = 0.
Proof.
  unfold jump_size. destruct has_slot; [| apply among_multiple_of_4].
  rewrite <- !(Z.land_ones _ 3) by easy. eauto using among_disjoint, among_refl.
Qed.

Section Tables.
Variables (p : program) (r : recipe) (k : canon) (entry : jump).
Hypothesis table_checked : check_table p r k = Ok entry.

Lemma entries_are_alike a : contains (table k) a ->
  entry_at p a (numbers_in r (digit k)) = Ok entry /\ test entry = Always.
Proof.
  pose proof table_checked as H. unfold check_table in H. intro inside. passed H. injection H as ->.
  split; [| now destruct (test entry)]. apply all_members_sound with (n := a) in held2; trivial.
  destruct (entry_at p a); [| easy]. now destruct jump_eq_dec as [-> |].
Qed.

Lemma margin_catches targets a : is_within_margin k targets (jump_size entry) = true -> contains targets a ->
  contains (table k) a \/ label_at r a = margin_label k.
Proof.
  pose proof table_checked as H. unfold check_table in H. unfold is_within_margin. intros near inside. passed H.
  injection H as ->. clear got held held0 held2 table_checked. conjuncts.
  destruct (margin_bytes k =? 0); [easy |]. cbn [orb] in held3.
  assert (bounds : base targets <= a <= base targets + free targets) by (apply contains_bounds; trivial; arithmetic).
  assert (aligned : wrap (a - base targets) mod jump_size entry = 0).
  { apply (among_multiple_of_size _ _ _ inside). now apply Z.eqb_eq. }
  apply all_places_sound with (i := (a - first_place k) / jump_size entry) in held3.
  - replace (wrap (first_place k + _)) with a in held3.
    + apply orb_prop in held3 as [? | ?%Nat.eqb_eq]; eauto using within_sound, exactly_contains.
    + clear held3 inside. unfold jump_size in *. destruct has_slot; lia.
  - clear held3 inside. unfold jump_size in *. destruct has_slot; lia.
Qed.

End Tables.
