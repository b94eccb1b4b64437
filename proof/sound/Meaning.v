(** What each [Value] of seal/Claims.v says of a value, and the soundness of seal/Recipe.v. *)

From Aliasproof Require Export NumberSets Recipe Values.

Definition steps_of (k : claims) : list recipe_step := match canon_of k with Some c => steps c | None => [] end.

Definition step_fits (results : list numbers) (s : recipe_step) (found : numbers) : Prop :=
  exists lhs rhs, operand_numbers results (step_left s) = Ok lhs /\ operand_numbers results (step_right s) = Ok rhs
    /\ reversible (step_alu s) lhs rhs = Some found.

Definition last_step (r : recipe) : Value := Step (pred (length (step_results r))).

(** What the checks of the claims establish. *)
Record well_formed (r : recipe) : Prop := {
  steps_fit : forall i s, nth_error (steps_of r) i = Some s ->
    exists found, nth_error (step_results r) i = Some found /\ step_fits (step_results r) s found;
  sum_fits : forall c, canon_of r = Some c ->
    exists words, step_fits (step_results r) {| step_alu := Add; step_left := digit c;
      step_right := last_step r |} words
      /\ base words mod 4 = 0 /\ free words mod 4 = 0 /\ contains (numbers_in r (last_step r)) (barred c);
  maps_fit : forall m a, In m (maps r) -> contains (map_addresses m) a -> label_at r a = map_label m }.

Lemma operand_numbers_later results more v s :
  operand_numbers results v = Ok s -> operand_numbers (results ++ more) v = Ok s.
Proof.
  destruct v; trivial. cbn. intros found%ok_or_some. rewrite nth_error_app1, found; trivial.
  apply nth_error_Some. congruence.
Qed.

Lemma check_steps_sound todo : forall earlier results, check_steps earlier todo = Ok results ->
  exists more, results = earlier ++ more /\
    forall i s, nth_error todo i = Some s -> exists found, nth_error more i = Some found /\ step_fits results s found.
Proof.
  induction todo as [| first rest IH]; cbn; intros earlier results H.
  - injection H as <-. exists []. split; [now rewrite app_nil_r | now intros []].
  - passed H. apply IH in H as (more & -> & later). rewrite <- app_assoc in *. eexists. split; [reflexivity |].
    intros [| i] s; [intros [= <-] | apply later]. eexists. split; [reflexivity |].
    unfold step_fits. eauto 7 using operand_numbers_later.
Qed.

Lemma new_recipe_sound k r : new_recipe k = Ok r ->
  claims_of r = k /\ ((forall m a, In m (maps r) -> contains (map_addresses m) a -> label_at r a = map_label m) ->
    well_formed r).
Proof.
  unfold new_recipe. destruct (canon_of k) as [c |] eqn:has_canon; intro H; passed H; injection H as <-;
    (split; [reflexivity |]); split; trivial; unfold steps_of; cbn [claims_of step_results]; rewrite has_canon.
  - apply check_steps_sound in got as (more & -> & fit). exact fit.
  - intros ? [= <-]. apply andb_prop in held0 as [?%Z.eqb_eq ?%Z.eqb_eq]. unfold step_fits. cbn. rewrite got0. cbn.
    eauto 12 using within_sound, exactly_contains.
  - now intros [].
  - easy.
Qed.

Lemma same_value_eq a b : same_value a b = true -> a = b.
Proof. unfold same_value. now destruct Value_eq_dec. Qed.

Lemma position_of_sound {A} (test : A -> bool) items : forall i,
  position_of test items = Some i -> exists item, nth_error items i = Some item /\ test item = true.
Proof.
  induction items as [| first rest IH]; cbn; [easy |]. destruct (test first) eqn:?.
  - intros ? [= <-]. now exists first.
  - destruct (position_of test rest); intros ? [= <-]. now apply IH.
Qed.

Section Meaning.
Variables (p : program) (r : recipe).

Inductive made : Value -> value -> Prop :=
| made_constant s n : contains s n -> made (Constant s) (constant n)
| made_step i s a b : nth_error (steps_of r) i = Some s -> made (step_left s) a -> made (step_right s) b ->
    made (Step i) (calculated (step_alu s) a b).

Definition is_window (c : canon) (v : value) : Prop := made (last_step r) v /\ number v <> barred c.

Definition final_sum (c : canon) (d w : value) : value :=
  if digit_first c then calculated Add d w else calculated Add w d.

Definition is_canonical (c : canon) (v : value) : Prop :=
  exists d w, made (digit c) d /\ is_window c w /\ v = final_sum c d w.

Definition holds (claim : Value) (v : value) : Prop :=
  match claim with
  | Number s => contains s (number v)
  | Constant _ | Step _ => made claim v
  | Window => exists c, canon_of r = Some c /\ is_window c v
  | Canonical => match canon_of r with Some c => is_canonical c v | None => is_clean p v = true end
  | Landing l => l <> NO_LABEL -> label_at r (number v) = l
  | Screened count => ~ In (number v) (firstn count (signal_calls p))
  end.

Lemma holds_any v : holds ANY v.
Proof. apply any_contains. Qed.

Lemma holds_constant n : holds (one_constant n) (constant n).
Proof. apply made_constant, exactly_contains. Qed.

Lemma holds_exact_constant s n v : exact s = Some n -> holds (Constant s) v -> v = constant n.
Proof. inversion 2. f_equal. eauto using exact_sound. Qed.

Lemma holds_operand claim s v : operand_numbers (step_results r) claim = Ok s -> holds claim v -> made claim v.
Proof. now destruct claim. Qed.

Hypothesis checked : well_formed r.

Lemma made_numbers claim v :
  made claim v -> forall s, operand_numbers (step_results r) claim = Ok s -> contains s (number v).
Proof.
  induction 1 as [| i step a b is_step]; cbn [operand_numbers]; intros found is_found; [now injection is_found as <- |].
  apply ok_or_some in is_found. destruct (steps_fit r checked _ _ is_step) as (? & ? & lhs & rhs & ? & ? & ?).
  apply reversible_sound with lhs rhs; auto. congruence.
Qed.

(** The heart of the seal: such a value's calculation is a function of its number. *)
Lemma made_by_number claim v : made claim v -> forall other, made claim other -> number v = number other -> v = other.
Proof.
  induction 1 as [| i step a b is_step ? IHa ? IHb]; inversion 1 as [| ? step' a' b']; subst; [now cbn; intros -> |].
  replace step' with step in * by congruence. intro same.
  destruct (steps_fit r checked _ _ is_step) as (? & _ & lhs & rhs & ? & ? & one_to_one).
  eapply reversible_one_to_one in same as []; [| exact one_to_one | eauto using made_numbers ..].
  now rewrite (IHa a'), (IHb b').
Qed.

Lemma numbers_in_sound claim v : holds claim v -> contains (numbers_in r claim) (number v).
Proof.
  destruct claim; trivial; try (intros _; apply any_contains); intro; unfold numbers_in;
    destruct operand_numbers eqn:?; eauto using any_contains, made_numbers.
Qed.

Lemma exact_number claim v n : holds claim v -> exact (numbers_in r claim) = Some n -> number v = n.
Proof. eauto using exact_sound, numbers_in_sound. Qed.

Lemma label_of_sound claim v :
  holds claim v -> label_of r claim <> NO_LABEL -> label_at r (number v) = label_of r claim.
Proof.
  intro H. pose proof (numbers_in_sound _ _ H) as inside. unfold label_of.
  destruct claim; trivial; (destruct exact eqn:known; [now rewrite (exact_sound _ _ _ known inside) |]);
    (destruct find eqn:found; [apply find_some in found as [] | easy]); eauto using maps_fit, within_sound.
Qed.

Lemma implies_sound claim wanted v : implies r claim wanted = true -> holds claim v -> holds wanted v.
Proof.
  intros [->%same_value_eq | H]%orb_prop known; trivial. destruct wanted; try now destruct claim.
  - apply within_sound with (numbers_in r claim); [now destruct claim | now apply numbers_in_sound].
  - destruct claim; try easy. inversion known. constructor. eauto using within_sound.
  - replace l with (label_of r claim) by (apply Nat.eqb_eq; now destruct claim). exact (label_of_sound _ _ known).
Qed.

Lemma calculate_sound f lhs rhs a b : holds lhs a -> holds rhs b -> holds (calculate r f lhs rhs) (calculated f a b).
Proof.
  intros of_a of_b. pose proof
    (calculate_numbers_sound f _ _ _ _ (numbers_in_sound _ _ of_a) (numbers_in_sound _ _ of_b)).
  unfold calculate. destruct (canon_of r) as [c |] eqn:has_canon; trivial. destruct (_ && _) eqn:is_sum.
  - apply andb_prop in is_sum as [[? window%same_value_eq]%andb_prop ?]. destruct alu_eq_dec as [-> |]; [| easy].
    destruct (sum_fits r checked c has_canon) as (_ & (? & _ & ? & _) & _). cbn [holds]. rewrite has_canon.
    unfold is_canonical, final_sum. destruct (digit_first c); rewrite window in *.
    + destruct of_b as (c' & ? & ?). replace c' with c in * by congruence. exists a, b.
      eauto using holds_operand, implies_sound.
    + destruct of_a as (c' & ? & ?). replace c' with c in * by congruence. exists b, a.
      eauto using holds_operand, implies_sound.
  - destruct position_of as [i |] eqn:found; trivial. apply position_of_sound in found as (s & is_step & ?). conjuncts.
    destruct (alu_eq_dec (step_alu s) f) as [<- |]; [| easy].
    assert (listed : nth_error (steps_of r) i = Some s) by (unfold steps_of; now rewrite has_canon).
    destruct (steps_fit r checked _ _ listed) as (? & _ & ? & ? & ? & ? & _).
    apply made_step; eauto using holds_operand, implies_sound.
Qed.

Lemma is_window_unless_sound claim v n :
  is_window_unless r claim n = true -> holds claim v -> number v <> n -> holds Window v.
Proof.
  unfold is_window_unless. destruct claim; try easy. destruct (canon_of r) as [c |] eqn:?; [| easy].
  intros [last%Nat.eqb_eq <-%Z.eqb_eq%word_eq]%andb_prop ? ?. exists c. unfold is_window, last_step.
  now rewrite <- last.
Qed.

Section Canon.
Variable c : canon.
Hypothesis has_canon : canon_of r = Some c.

(** [a] is the sum of a digit and the number [w] of a last step. *)
Definition splits (a d w : word) : Prop :=
  contains (numbers_in r (digit c)) d /\ contains (numbers_in r (last_step r)) w /\ a = apply Add d w.

Lemma operand_numbers_in claim s : operand_numbers (step_results r) claim = Ok s -> numbers_in r claim = s.
Proof. intro H. unfold numbers_in. rewrite H. now destruct claim. Qed.

Lemma splits_once a d w d' w' : splits a d w -> splits a d' w' -> d = d' /\ w = w'.
Proof.
  destruct (sum_fits r checked c has_canon) as (? & (? & ? & <-%operand_numbers_in & <-%operand_numbers_in & sum) & _).
  intros (? & ? & ->) (? & ? & ?). now apply (reversible_one_to_one _ _ _ _ _ _ _ _ sum).
Qed.

Lemma splits_aligned a d w : splits a d w -> a mod 4 = 0.
Proof.
  destruct (sum_fits r checked c has_canon)
    as (words & (? & ? & <-%operand_numbers_in & <-%operand_numbers_in & sum) & first & rest & _).
  intros (in_digits & in_windows & ->).
  pose proof (among_multiple_of_4 _ _ (reversible_sound _ _ _ _ _ _ sum in_digits in_windows) rest) as H.
  cbn [step_alu] in H. clear - first H. lia.
Qed.

Lemma made_holds claim v : made claim v -> holds claim v.
Proof. intro H. inversion H; now subst. Qed.

Lemma made_splits d w : made (digit c) d -> is_window c w -> splits (number (final_sum c d w)) (number d) (number w).
Proof.
  intros ? []. repeat split; auto using numbers_in_sound, made_holds. unfold final_sum.
  destruct (digit_first c); trivial. cbn [number calculated joined]. unfold apply. now rewrite Z.add_comm.
Qed.

Lemma private_splits a : is_private r a = true -> splits (wrap a) (wrap (a - barred c)) (barred c).
Proof.
  unfold is_private. rewrite has_canon. destruct (sum_fits r checked c has_canon) as (_ & _ & _ & _ & ?).
  repeat split; eauto using within_sound, exactly_contains. clear. unfold apply. lia.
Qed.

Lemma canonical_aligned v : is_canonical c v -> number v mod 4 = 0.
Proof. intros (d & w & ? & ? & ->). eauto using splits_aligned, made_splits. Qed.

Lemma private_aligned a : is_private r a = true -> a mod 4 = 0.
Proof. intros H%private_splits%splits_aligned. clear - H. lia. Qed.

Lemma canonical_by_number v other : is_canonical c v -> is_canonical c other -> number v = number other -> v = other.
Proof.
  intros (d & w & of_d & of_w & ->) (d' & w' & of_d' & of_w' & ->) same.
  pose proof (made_splits _ _ of_d of_w) as first. rewrite same in first.
  destruct (splits_once _ _ _ _ _ first (made_splits _ _ of_d' of_w')), of_w, of_w'.
  apply (f_equal2 (final_sum c)); eauto using made_by_number.
Qed.

Lemma canonical_not_private v : is_canonical c v -> is_private r (number v) = true -> False.
Proof.
  intros (d & w & of_d & of_w & ->) H%private_splits. rewrite wrap_word in H.
  now destruct (splits_once _ _ _ _ _ (made_splits _ _ of_d of_w) H), of_w.
Qed.

End Canon.
End Meaning.
