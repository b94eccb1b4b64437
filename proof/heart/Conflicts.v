(** A hull has the values of both its forms, and a span that separates has one calculation in each stretch of addresses.
    So forms that [agree] do. *)

From Aliasproof Require Export Spans Reach.

Lemma same_root_eq a b : same_root a b = true <-> a = b.
Proof. destruct a, b; cbn; try destruct root_eq_dec; split; congruence. Qed.

Section Hulls.
Variable w : world.

Definition holds_both (f other h : form) : Prop := forall v u, has w f v -> has w other u -> has w h v /\ has w h u.
Definition finds (wanted : form -> Prop) (s : search) : Prop := forall effort h, fst (s effort) = Some h -> wanted h.

Lemma giving_finds (wanted : form -> Prop) h : wanted h -> finds wanted (giving (Some h)).
Proof. now intros ? ? ? [= <-]. Qed.

Lemma and_then_finds part wanted first next :
  finds part first -> (forall h, part h -> finds wanted (next h)) -> finds wanted (and_then first next).
Proof.
  intros H later effort h. unfold and_then. specialize (H effort).
  destruct (first effort) as [[] ?]; [apply later; auto | easy].
Qed.

Lemma or_else_finds wanted first second :
  finds wanted first -> finds wanted second -> finds wanted (or_else first second).
Proof.
  intros H later effort h. unfold or_else. specialize (H effort).
  destruct (first effort) as [[] ?]; [apply H | apply later].
Qed.

Lemma shared_steps from by_ times shared v : 0 <= shared <= least times -> has w (Stepped from by_ times) v ->
  exists u, has w (step_form from by_ (count_less times shared)) u /\
    forall h, has w h u -> has w (step_form h by_ (from_to shared shared)) v.
Proof.
  intros few (u & n & ? & admitted & ->). unfold admits in admitted. exists (stepped u by_ (n - Z.to_nat shared)).
  split.
  - apply step_form_has; trivial. clear - few admitted. unfold admits, count_less, UNBOUNDED in *.
    cbn [least most is_open].
    destruct (most times =? _) eqn:?; counting.
  - intros h ?. replace n with (Z.to_nat shared + (n - Z.to_nat shared))%nat by (clear - few admitted; lia).
    rewrite <- stepped_twice.
    apply step_form_has; trivial. clear - few. unfold admits, from_to. cbn [least most]. lia.
Qed.

Lemma hull_by_sound inner f other by_ : (forall f other, finds (holds_both f other) (inner f other)) ->
  finds (holds_both f other) (hull_by inner f other by_).
Proof.
  intro IH. unfold hull_by. pose proof (count_of_has w f by_) as of_f.
  pose proof (count_of_has w other by_) as of_other.
  destruct (count_of f by_) as [from ours], (count_of other by_) as [base theirs]. cbn [fst snd] in *.
  destruct (_ =? 0); apply (and_then_finds _ _ _ _ (IH _ _)); intros h both; apply giving_finds;
    intros v u in_f%of_f in_other%of_other.
  - destruct in_f as (a & n & of_a & first & ->), in_other as (b & m & of_b & second & ->), (both a b of_a of_b).
    split; apply step_form_has; trivial; [clear - first | clear - second];
      unfold admits, count_hull, UNBOUNDED in *; counting.
  - apply shared_steps with (shared := Z.min (least ours) (least theirs)) in
      in_f as (a & of_a & ?), in_other as (b & of_b & ?);
      [destruct (both a b of_a of_b); auto | clear; lia ..].
Qed.

Lemma same_number_sound input theirs u other : same_number (Rebuilt input) (Rebuilt theirs) = true ->
  has w input u -> has w theirs other -> rebuilt w u = rebuilt w other.
Proof.
  unfold same_number. cbn [span_of]. destruct (span_rebuilt (span_of input)) eqn:a; [| easy].
  destruct (span_rebuilt (span_of theirs)) eqn:b; [| easy].
  apply (rebuilt_value w _ _ _ (span_of_sound w _)) in a as (r & n & -> & a), b as (r' & n' & -> & b). cbn.
  now intros [<-%same_root_eq <-%Z.eqb_eq%word_eq]%andb_prop ->%a ->%b.
Qed.

Lemma hull_level_sound inner f other : (forall f other, finds (holds_both f other) (inner f other)) ->
  finds (holds_both f other) (hull_level inner f other).
Proof.
  intro IH. assert (nothing : finds (holds_both f other) (giving None)) by easy.
  assert (by_steps : forall all,
    finds (holds_both f other) (fold_right (fun by_ => or_else (hull_by inner f other by_)) (giving None) all))
    by (induction all; cbn [fold_right]; auto using or_else_finds, hull_by_sound).
  unfold hull_level. destruct form_eq_dec as [<- | _]; [now apply giving_finds |].
  destruct f as [| | | g lhs rhs | input | greatest], other as [| | | same their_lhs their_rhs | theirs | theirs];
    try apply by_steps.
  - destruct alu_eq_dec as [<- |]; trivial. apply (and_then_finds _ _ _ _ (IH _ _)). intros a lefts.
    apply (and_then_finds _ _ _ _ (IH _ _)). intros b rights. apply giving_finds.
    intros ? ? (x & y & of_x & of_y & ->) (x' & y' & of_x' & of_y' & ->).
    destruct (lefts x x' of_x of_x'), (rights y y' of_y of_y').
    split; apply new_form_has; cbn [has]; eauto.
  - destruct same_number eqn:same; [| apply (and_then_finds _ _ _ _ (IH _ _)); intros h both]; apply giving_finds;
      intros ? ? (x & of_x & ->) (y & of_y & ->).
    + rewrite <- (same_number_sound _ _ x y same of_x of_y). split; now exists x.
    + destruct (both x y of_x of_y). split; apply new_form_has; cbn [has]; eauto.
  - apply giving_finds. intros v u [] []. destruct (_ <=? _) eqn:?; repeat split; trivial; arithmetic.
Qed.

Lemma hull_within_sound depth : forall f other, finds (holds_both f other) (hull_within depth f other).
Proof. induction depth as [| deeper IH]; intros f other [| effort]; try easy. now apply hull_level_sound. Qed.

End Hulls.

(** Two choices of counts differ by [far], and are the [same] or not. *)
Fixpoint differ (all : list term) (far : Z) (same : Prop) : Prop :=
  match all with
  | [] => far = 0 /\ same
  | t :: rest => exists k, (term_open t = false -> Z.abs k <= term_count t) /\ Z.abs (term_step t * k) <= HALF /\
      exists others, differ rest (far - term_step t * k) others /\ (k = 0 -> others -> same)
  end.

Lemma differ_inserted t sorted :
  forall far same, differ (t :: sorted) far same -> differ (insert_term t sorted) far same.
Proof.
  induction sorted as [| next rest IH]; intros far same H; trivial. cbn [insert_term]. destruct (_ <? _); trivial.
  destruct H as (k & ? & ? & others & (j & ? & ? & more & last & ?) & ?). exists j. repeat split; trivial.
  exists (k = 0 /\ more). split; [| tauto]. apply IH. exists k. repeat split; trivial. exists more. split; auto.
  now replace (far - _ - _) with (far - term_step t * k - term_step next * j) by ring.
Qed.

Lemma differ_sorted all : forall far same, differ all far same -> differ (fold_right insert_term [] all) far same.
Proof.
  induction all as [| t rest IH]; trivial. intros far same (k & ? & ? & others & ?%IH & ?). apply differ_inserted.
  exists k. eauto.
Qed.

(** [so_far] is the distance that the shorter steps have made, and [covered] bounds it. *)
Lemma each_clears_sound bytes sorted : 0 < bytes -> forall covered so_far far same, each_clears covered sorted = true ->
  differ sorted far same -> Z.abs so_far + bytes <= covered -> Z.abs so_far + bytes <= SPACE ->
  Z.abs (so_far + far) + bytes <= SPACE /\ (bytes <= Z.abs (so_far + far) \/ far = 0 /\ same).
Proof.
  intro. unfold SPACE. induction sorted as [| t rest IH]; intros covered so_far far same.
  { intros _ [-> ?]. rewrite Z.add_0_r. auto. }
  intros [clears%Z.leb_le later]%andb_prop (k & few & short & others & rest_differ & all_same) within in_space.
  unfold HALF in short.
  assert (moved : k = 0 /\ term_step t * k = 0 \/ Z.abs (term_step t) <= Z.abs (term_step t * k)).
  { destruct (Z.eq_dec k 0) as [-> | nonzero]; [left; split; trivial; ring | right]. rewrite Z.abs_mul.
    rewrite <- (Z.mul_1_r (Z.abs _)) at 1.
    apply Z.mul_le_mono_nonneg_l; clear - nonzero; lia. }
  assert (Z.abs (so_far + far) + bytes <= 0x100000000
    /\ (bytes <= Z.abs (so_far + far) \/ far - term_step t * k = 0 /\ others)) as [? [| [? ?]]].
  { replace (so_far + far) with (so_far + term_step t * k + (far - term_step t * k)) by ring. destruct (term_open t).
    - destruct rest; [| easy]. destruct rest_differ as [-> ?]. split; auto. clear - moved short within in_space clears.
      lia.
    - apply (IH _ _ _ _ later rest_differ); [| clear - moved short within in_space clears; lia].
      assert (bounded : Z.abs (term_step t * k) <= Z.abs (term_step t) * term_count t)
        by (rewrite Z.abs_mul; apply Z.mul_le_mono_nonneg_l; auto using Z.abs_nonneg).
      clear - bounded within. lia. }
  - auto.
  - split; trivial. replace far with (term_step t * k) by (clear - H1; lia).
    destruct moved as [[? ->] | moved]; [auto |].
    left. clear - moved within clears. lia.
Qed.

Section Separation.
Variable w : world.

Lemma counts_differ v u all :
  (walks w = true -> is_short w (wrap 1) (calculation_of v) /\ is_short w (wrap 1) (calculation_of u)) ->
  Forall is_tame all -> forall ours theirs, Forall2 (takes w v) all ours -> Forall2 (takes w u) all theirs ->
  differ all (distance all ours - distance all theirs) (ours = theirs).
Proof.
  intro short. induction 1 as [| t rest tame _ IH]; intros all_ours all_theirs first second;
    inversion first as [| ? n ? ours of_n]; inversion second as [| ? m ? theirs of_m]; [easy |]. subst.
  apply orb_false_elim in tame as [bounded%Z.eqb_neq near%Z.leb_gt].
  assert (limits : forall x k, (walks w = true -> is_short w (wrap 1) (calculation_of x)) -> takes w x t k ->
    0 <= k /\ (term_open t = false -> k <= term_count t) /\ Z.abs (term_step t) * k <= HALF).
  { intros x k ? [? [few | [| [[-> ?]%andb_prop bound]]]]; [| easy |].
    2: { split; trivial. split; [easy |]. unfold term_step.
    rewrite <- (weight_one (term_bits t)), (Z.mul_comm (wrap 1)). auto. }
    repeat split; auto.
    apply Z.le_trans with (Z.abs (term_step t) * term_count t); auto using Z.lt_le_incl, Z.mul_le_mono_nonneg_l,
      Z.abs_nonneg. }
  apply limits in of_n, of_m; try tauto. exists (n - m). split; [| split].
  - clear - of_n of_m. intro shut. rewrite shut in *. lia.
  - destruct of_n as (? & _ & a), of_m as (? & _ & b). rewrite Z.abs_mul.
    destruct (Z.abs_spec (n - m)) as [[_ ->] | [_ ->]];
      [refine (Z.le_trans _ _ _ _ a) | refine (Z.le_trans _ _ _ _ b)]; apply Z.mul_le_mono_nonneg_l;
        auto using Z.abs_nonneg; arithmetic.
  - exists (ours = theirs). split; [| intros ->%Zminus_eq ->; trivial]. cbn [distance].
    replace (_ - _ - _) with (distance rest ours - distance rest theirs) by ring. auto.
Qed.

Theorem agree_sound f other bytes v u gap : agree f other bytes = true -> has w f v -> has w other u ->
  (walks w = true -> is_short w (wrap 1) (calculation_of v) /\ is_short w (wrap 1) (calculation_of u)) ->
  number v = wrap (number u + gap) -> Z.abs gap < bytes -> v = u.
Proof.
  unfold agree. destruct (hull f other) as [h |] eqn:both; [apply (hull_within_sound w) in both | easy].
  destruct (span_of h) as [s |] eqn:spanned; [apply (span_of_sound w) in spanned as (stable & make & all) | easy].
  intros [is_stable%negb_true_iff clears]%andb_prop of_v of_u short near close.
  destruct (stable is_stable) as [not_wild tame], (both v u of_v of_u) as [in_v in_u].
  destruct (all v in_v not_wild) as (ours & first & n_v & is_v),
    (all u in_u not_wild) as (theirs & second & n_u & is_u).
  pose proof (differ_sorted _ _ _ (counts_differ v u _ short tame _ _ first second)) as differs.
  apply (each_clears_sound (Z.min bytes SPACE)) with (so_far := 0) (2 := clears) in differs as [bounded [far | [_ ->]]];
    [| | clear - close; unfold SPACE; lia ..].
  - exfalso. rewrite n_v, n_u in near. clear - near close bounded far. unfold SPACE in *. lia.
  - now rewrite is_v, is_u.
Qed.

End Separation.
